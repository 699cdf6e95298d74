"""Means and squared deviations over the realizations of a batch."""

import numpy as np
from numpy.typing import NDArray


def sum_up(
    paths: NDArray[np.int64],
    is_major: NDArray[np.bool_],
    means: NDArray[np.float64],
    squares: NDArray[np.float64],
) -> None:
    """Fill the zeroed `means` and `squares`, [major or not, variable, time], in two passes."""
    variables, realizations, times = paths.shape
    majors = 0
    for flag in is_major:
        majors += flag
    for variable in range(variables):
        for realization in range(realizations):
            path, mean = paths[variable, realization], means[int(is_major[realization]), variable]
            for time in range(times):
                mean[time] += path[time]
        for time in range(times):
            means[0, variable, time] /= max(realizations - majors, 1)
            means[1, variable, time] /= max(majors, 1)
        for realization in range(realizations):
            group = int(is_major[realization])
            path, mean = paths[variable, realization], means[group, variable]
            square = squares[group, variable]
            for time in range(times):
                square[time] += (path[time] - mean[time]) ** 2
