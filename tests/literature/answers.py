"""R0 and the probability of early extinction for the scenarios in models/.

Each function is named after its scenario. It takes the numbers and lists in that file's
[parameters] and [initial] tables and returns (R0, extinction), worked out from the biology without
reading the transitions. The structures follow the sources named; the parameter values are ours.

R0 is the spectral radius of the next-generation matrix in which a new infection is a host, vector
or cell that becomes infected or is born infected. Shedding, progression, relapse and mutation
within a host are not new infections, and a host-vector R0 is the square root of a full cycle.

Extinction is the chance that the initial cases leave no lasting line of descent, in the limit of a
large population. Where no inflow fixes the number of hosts, the initial cases count as susceptible;
other ways of counting them change an answer by about one part in the population.

Most derivations rest on one step. Let q be the chance that the line of a new infection dies out.
Someone who infects at rate b and leaves a state at rate g has a geometric number of offspring
there, whose lines all die out with chance g / (g + b (1 - q)). Successive states multiply,
alternatives average, and q is the smallest solution of the equation that results.
"""

from collections.abc import Callable
from math import prod, sqrt
from types import SimpleNamespace

import numpy as np

Answer = Callable[[SimpleNamespace], tuple[float, float]]

ANSWERS: dict[str, Answer] = {}


def answer(function: Answer) -> Answer:
    """Register a function under its name, which is the stem of its scenario file."""
    ANSWERS[function.__name__] = function
    return function


def spell(leaving, infecting, q):
    """The chance that all lines begun during one exponential stay die out, if each does with q."""
    return leaving / (leaving + infecting * (1 - q))


def smallest(generating, types=None):
    """The smallest fixed point of a generating function, as the limit of iterates from 0."""
    q = 0.0 if types is None else np.zeros(types)
    for _ in range(100_000):
        q, previous = np.asarray(generating(q), dtype=float), q
        if np.max(np.abs(q - previous)) < 1e-14:
            return float(q) if types is None else q
    raise ArithmeticError("the iteration did not settle")


def radius(matrix):
    """The spectral radius."""
    return float(np.max(np.abs(np.linalg.eigvals(matrix))))


def geometric(r0, cases):
    """The answer when every case has a geometric number of offspring: each line ends with 1/R0."""
    return r0, min(1, 1 / r0) ** cases


def alternating(first, second):
    """Extinction from one of each of two types that beget only each other, geometrically.

    With means a and b, x = 1 / (1 + a (1 - y)) and y = 1 / (1 + b (1 - x)) have the root below.
    """
    if first * second <= 1:
        return 1.0, 1.0
    return (1 + second) / (second * (1 + first)), (1 + first) / (first * (1 + second))


def multitype(means, cases):
    """The answer when type j, in one exponential stay, infects means[i, j] of type i on average."""
    means = np.asarray(means)
    q = smallest(lambda q: 1 / (1 + (1 - q) @ means), len(means))
    return radius(means), float(np.prod(q ** np.asarray(cases)))


# The five examples of van den Driessche and Watmough


@answer
def tb_treatment(p):
    """van den Driessche and Watmough (2002), the treatment model.

    A latent case activates with chance a, and failed treatment returns an active one to latency,
    which is not a new infection. Reinfection of the treated is of second order.
    """
    a = p.nu / (p.d + p.nu + p.r1)
    back, out = p.failure * p.r2, p.d + p.r2

    def active(q):
        latent = 1 - a + a * q
        return (out - back + back * latent) / (out + p.beta1 * (1 - latent))

    return p.beta1 * a / (out - a * back), smallest(active) ** p.I


@answer
def multigroup_vaccination(p):
    """van den Driessche and Watmough (2002), the multigroup model.

    Without disease S = b (d (1 - cover) + sigma) / (d (d + theta + sigma)) in each group, and a
    case in j infects S_i beta_ij / (d + gamma_j + epsilon_j) in i.
    """
    b, cover, theta, sigma = map(np.array, (p.b, p.cover, p.theta, p.sigma))
    s = b * (p.d * (1 - cover) + sigma) / (p.d * (p.d + theta + sigma))
    return multitype(s[:, None] * p.beta / (p.d + np.add(p.gamma, p.epsilon)), p.I)


@answer
def staged_progression(p):
    """van den Driessche and Watmough (2002), the staged progression model.

    Each stage adds its own infections, weighted by the chance of living to reach it.
    """
    out1, out2, out3 = p.nu1 + p.d, p.nu2 + p.d, p.nu3 + p.d

    def case(q):
        chronic = (p.d + p.nu2 * spell(out3, p.beta3, q)) / (out2 + p.beta2 * (1 - q))
        return (p.d + p.nu1 * chronic) / (out1 + p.beta1 * (1 - q))

    r0 = (p.beta1 + p.nu1 * (p.beta2 + p.nu2 * p.beta3 / out3) / out2) / out1
    return r0, smallest(case) ** p.I1


@answer
def superinfection(p):
    """van den Driessche and Watmough (2002), the multistrain model.

    Superinfection is of second order, so the strains start independently and R0 is the larger.
    """
    r1, q1 = geometric(p.beta1 / (p.b + p.gamma1), round(p.i1 * p.system_size))
    r2, q2 = geometric(p.beta2 / (p.b + p.gamma2), round(p.i2 * p.system_size))
    return max(r1, r2), q1 * q2


@answer
def vector_host(p):
    """van den Driessche and Watmough (2002), the vector-host model.

    A host infects beta_m Q / (b + gamma) vectors, and a vector beta_s H / c hosts.
    """
    vectors, hosts = p.beta_m * p.Q / (p.b + p.gamma), p.beta_s * p.H / p.c
    return sqrt(vectors * hosts), alternating(vectors, hosts)[0] ** p.I


# Environmental reservoirs


@answer
def cholera_codeco(p):
    """After Codeço (2001).

    A case sheds e / r units. At low doses each infects a H / (K loss) people before it decays.
    """
    units, people = p.e / p.r, p.a * p.H / (p.K * p.loss)
    return units * people, alternating(units, people)[0] ** p.I


def _siwr(direct, shedding, recovery, waterborne, decay):
    """R0, and extinction from a case and from a unit in the water, given rates per head."""

    def case(q):
        unit = spell(decay, waterborne, q)
        return recovery / (recovery + direct * (1 - q) + shedding * (1 - unit))

    q = smallest(case)
    return (direct + shedding * waterborne / decay) / recovery, q, spell(decay, waterborne, q)


@answer
def siwr(p):
    """Tien and Earn (2010), without births and deaths.

    A case both infects and sheds until it recovers; R0 is the sum of the two routes.
    """
    n = p.S + p.I
    r0, case, _ = _siwr(p.b_I * n, p.alpha, p.gamma, p.b_W * n, p.xi)
    return r0, case**p.I


@answer
def siwr_water_unlisted(p):
    """After Tien and Earn (2010).

    The water carries the infection whether or not it is listed, so the SIWR answer stands.
    """
    r0, case, _ = _siwr(p.beta_I, p.alpha, p.gamma, p.beta_W, p.xi)
    return r0, case**p.I


@answer
def water_only_unlisted(p):
    """After Tien and Earn (2010), with incubation and no direct route.

    Everyone exposed falls ill, so cases and units in the water beget each other in turn.
    """
    units, people = p.shed * p.illness, p.beta * (p.S + p.I) * p.survival
    return units * people, alternating(units, people)[0] ** p.I


@answer
def contaminated_well(p):
    """After Tien and Earn (2010).

    Each initial unit infects a geometric number of people, whose lines must all die out.
    """
    r0, _, unit = _siwr(p.b_I * p.S, p.alpha, p.gamma, p.b_W * p.S, p.xi)
    return r0, unit**p.W


@answer
def ingested_particles(p):
    """After Li, Eisenberg, Spicknall and Koopman (2009).

    A particle infects at most once, and thinning a geometric number of particles leaves it so.
    """
    pickup = p.rho * (p.S + p.I)
    return geometric(p.alpha / p.gamma * p.infectivity * pickup / (pickup + p.mu), p.I)


@answer
def hyperinfectious_cholera(p):
    """After Hartley, Morris and Smith (2006).

    Each unit shed infects during a hyperinfectious stay and then during an ordinary one.
    """
    n = p.S + p.I
    fresh, aged = p.beta_H * n / p.kappa_H, p.beta_L * n / p.kappa_L
    q = smallest(lambda q: spell(p.gamma, p.xi, spell(p.chi, fresh, q) * spell(p.delta, aged, q)))
    return p.xi / p.gamma * (fresh / p.chi + aged / p.delta), q**p.I


@answer
def anthrax_carcasses(p):
    """After Hahn and Furniss (1983).

    Only a case that dies transmits: first as a carcass, then through five independent spore units.
    """
    n, dies = p.S + p.I, p.gamma / (p.gamma + p.tau)

    def case(q):
        spores = spell(p.alpha, p.eta_a * n, q) ** 5
        return 1 - dies + dies * spell(p.kappa, p.eta_c * n, q) * spores

    return dies * n * (p.eta_c / p.kappa + 5 * p.eta_a / p.alpha), smallest(case) ** p.I


# Within a host


@answer
def target_cell_limited(p):
    """After Baccam and others (2006).

    Infection does not use up the virion, so cells and virions both have geometric offspring.
    """
    virions, cells = p.production / p.delta, p.beta * p.T / p.c
    return virions * cells, alternating(virions, cells)[0] ** p.I


@answer
def eclipse_phase(p):
    """After Baccam and others (2006).

    No cell dies in eclipse, so it only delays. The lines start from virions.
    """
    virions, cells = p.production / p.delta, p.beta * p.T / p.c
    return virions * cells, alternating(virions, cells)[1] ** p.V


@answer
def virus_budding_absorbed(p):
    """Pearson, Krapivsky and Perelson (2011), continuous production.

    A virion enters a cell with chance g = k T / (k T + c), and a cell's line ends with 1 / R0.
    """
    g = p.k * p.T / (p.k * p.T + p.c)
    r0, cell = geometric(p.burst * g, 1)
    return r0, (1 - g + g * cell) ** p.V


@answer
def virus_bursting(p):
    """Pearson, Krapivsky and Perelson (2011), burst production.

    Each of ten virions enters a cell with chance g, so a cell has binomial offspring.
    """
    g = p.k * p.T / (p.k * p.T + p.c)
    return 10 * g, smallest(lambda q: (1 - g + g * q) ** 10) ** p.I


@answer
def latent_reservoir(p):
    """After Rong and Perelson (2009).

    A latent cell wakes with chance w, so a share 1 - f + f w of infected cells ever produce virus.
    """
    wakes = p.a / (p.a + p.d_L)
    cells = (1 - p.efficacy) * p.k * p.s / p.d / p.c * (1 - p.f + p.f * wakes)
    productive, _ = alternating(p.burst, cells)
    return p.burst * cells, (1 - wakes + wakes * productive) ** p.L


@answer
def cell_to_cell(p):
    """After Iwami and others (2015), with the virion absorbed.

    A cell infects at the steady rate omega x + k g, where g is a virion's chance of entering one.
    """
    g = p.beta * p.x / (p.beta * p.x + p.u)
    return geometric((p.omega * p.x + p.k * g) / p.a, p.y)


@answer
def antiviral_therapy(p):
    """After Neumann and others (1998).

    The drug scales both virions per cell and cells per virion, and their product is below 1.
    """
    virions = (1 - p.epsilon) * p.production / p.delta
    cells = (1 - p.eta) * p.beta * p.s / p.d / p.c
    cell, virion = alternating(virions, cells)
    return virions * cells, cell**p.I * virion**p.V


# Carriers, hospitals and funerals


@answer
def chronic_carriers(p):
    """Keeling and Rohani (2008), the carrier model.

    An acute stay is followed, for some, by a longer one at lower infectiousness.
    """
    out, onward = p.gamma + p.mu, p.chronic * p.gamma

    def case(q):
        carrier = spell(p.Gamma + p.mu, p.epsilon * p.beta, q)
        return (out - onward + onward * carrier) / (out + p.beta * (1 - q))

    return p.beta / out * (1 + onward * p.epsilon / (p.Gamma + p.mu)), smallest(case) ** p.I


@answer
def carriage_and_disease(p):
    """After Irving and others (2012).

    Every infection starts as carriage, and a share a / (a + alpha) adds a stay as a case.
    """
    out = p.a + p.alpha
    q = smallest(lambda q: (p.alpha + p.a * spell(p.rho, p.beta, q)) / (out + p.beta * (1 - q)))
    return p.beta / out * (1 + p.a / p.rho), q**p.C


@answer
def ebola_legrand(p):
    """Legrand and others (2007).

    A case infects at home, perhaps in hospital, and at a funeral if it dies in either place.
    """
    admitted = p.gamma_h * p.theta
    dies, heals = p.gamma_d * (1 - p.theta) * p.delta1, p.gamma_i * (1 - p.theta) * (1 - p.delta1)
    dies_h, heals_h = p.gamma_dh * p.delta2, p.gamma_ih * (1 - p.delta2)
    out, out_h = admitted + dies + heals, dies_h + heals_h

    def case(q):
        funeral = spell(p.gamma_f, p.beta_F, q)
        hospital = (heals_h + dies_h * funeral) / (out_h + p.beta_H * (1 - q))
        return (heals + dies * funeral + admitted * hospital) / (out + p.beta_I * (1 - q))

    r_funeral = p.beta_F / p.gamma_f
    r_hospital = (p.beta_H + dies_h * r_funeral) / out_h
    return (p.beta_I + dies * r_funeral + admitted * r_hospital) / out, smallest(case) ** p.I


@answer
def ebola_safe_burial(p):
    """After Weitz and Dushoff (2015).

    Only the share f (1 - safe) of cases transmit after death, which leaves R0 below 1.
    """
    unsafe = p.f * (1 - p.safe)

    def case(q):
        return spell(1 / p.T_I, p.beta_I, q) * (1 - unsafe + unsafe * spell(1 / p.T_D, p.beta_D, q))

    return p.beta_I * p.T_I + unsafe * p.beta_D * p.T_D, smallest(case) ** p.I


@answer
def hospital_colonisation(p):
    """After Austin and others (1999).

    Staff act as vectors: a patient contaminates many, each of whom rarely colonises a patient.
    """
    staff = p.a * p.b_h * p.Xh * p.stay
    patients = p.a * p.b_p * (p.Xp + p.Yp) / p.washing
    return sqrt(staff * patients), alternating(staff, patients)[0] ** p.Yp


# Vertical transmission and relapse


@answer
def vertical_transmission(p):
    """After Busenberg and Cooke (1993).

    Infected births are new infections, so a case has offspring at rate beta + b vertical.
    """
    return geometric((p.beta + p.b * p.vertical) / (p.gamma + p.b), p.I)


@answer
def vertical_seir(p):
    """After Li, Smith and Wang (2001), whose threshold puts infected births among the transfers.

    Here they are new infections: at rate b from_E while exposed, and b from_I while infectious.
    """
    early, late = p.b * p.from_E, p.beta + p.b * p.from_I
    out_e, out_i = p.epsilon + p.b, p.gamma + p.b
    q = smallest(lambda q: (p.b + p.epsilon * spell(out_i, late, q)) / (out_e + early * (1 - q)))
    return (early + p.epsilon * late / out_i) / out_e, q**p.E


@answer
def herpes_relapse(p):
    """After Tudor (1990).

    A geometric number of exponential episodes adds up to one exponential time, which ends at the
    rate of leaving for good: mu + gamma mu / (mu + rho).
    """
    return geometric(p.beta / (p.mu + p.gamma * p.mu / (p.mu + p.rho)), p.I)


@answer
def relapse_recovered_unlisted(p):
    """After Tudor (1990), with cure in place of death.

    Those in remission still carry the infection. The total infectious time is exponential, and
    ends at rate gamma kappa / (kappa + rho).
    """
    return geometric(p.beta * (p.kappa + p.rho) / (p.gamma * p.kappa), p.I)


@answer
def tb_fast_and_slow(p):
    """After Blower and others (1995).

    Thin the infections to those that ever become active, and join a case's episodes into one.
    """
    activates = p.fast + (1 - p.fast) * p.v / (p.v + p.mu)
    ends = p.mu + p.mu_T + p.c * p.mu / (p.mu + p.omega)
    return geometric(p.beta * p.Pi / p.mu * activates / ends, p.T)


# Sex, activity, age and place


@answer
def two_sexes(p):
    """After Hethcote and Yorke (1984).

    Men and women infect each other in turn, so R0 is the geometric mean of the two steps.
    """
    ratio = p.Sf / (p.Sm + p.Im)
    women = p.contacts * p.to_woman * ratio * p.duration_m
    men = p.contacts * p.to_man / ratio * p.duration_f
    return sqrt(women * men), alternating(women, men)[0] ** p.Im


@answer
def core_group(p):
    """After Hethcote and Yorke (1984).

    Partners are drawn in proportion to activity c, so R0 is (transmissibility / gamma) E[c^2] /
    E[c], and one equation gives the extinction of a partner's line.
    """
    c = np.array(p.activity)
    share = c * np.add(p.S, p.I) / (c @ np.add(p.S, p.I))
    rates = p.transmissibility * c
    partner = smallest(lambda q: share @ spell(p.gamma, rates, q))
    return float(share @ rates / p.gamma), float(np.prod(spell(p.gamma, rates, partner) ** p.I))


@answer
def age_structured(p):
    """After Diekmann, Heesterbeek and Metz (1990).

    A case of age b infects u_a C_ab N_a / (N_b gamma_b) of age a; latency only delays.
    """
    n = np.add(p.S, p.I)
    return multitype((n * p.u)[:, None] * p.C / (n * p.gamma), p.I)


@answer
def two_patches_travel(p):
    """After Lahodny and Allen (2013).

    A case infects where it is, recovers or travels. R0 weighs each beta by the time spent there.
    """
    (b1, b2), g, out, back = p.beta, p.gamma, p.m[0][1], p.m[1][0]

    def cases(q):
        return (
            (g + out * q[1]) / (g + out + b1 * (1 - q[0])),
            (g + back * q[0]) / (g + back + b2 * (1 - q[1])),
        )

    time = np.array([[g + back, back], [out, g + out]]) / (g * (g + out + back))
    return radius([[b1], [b2]] * time), float(np.prod(smallest(cases, 2) ** p.I))


@answer
def two_patches_commuting(p):
    """After Bichara and others (2015).

    Residents of i and j meet in each town in proportion to the time that both spend there.
    """
    time = np.array([[1 - p.away1, p.away1], [p.away2, 1 - p.away2]])
    n = np.array([p.N1, p.N2])
    meeting = (time * [p.beta1, p.beta2] / (n @ time)) @ time.T
    return multitype(n[:, None] * meeting / p.gamma, [0, p.I2])


# Vaccines


@answer
def vaccine_at_birth(p):
    """Anderson and May (1991).

    Without disease a share 1 - coverage is susceptible; those in R got there by vaccination.
    """
    return geometric((1 - p.coverage) * p.beta / (p.gamma + p.mu), p.I)


@answer
def vaccine_herd_immunity(p):
    """Anderson and May (1991).

    The SEIR number times the unvaccinated share is below 1, so every line ends.
    """
    survives = p.sigma / (p.sigma + p.mu)
    return geometric((1 - p.coverage) * survives * p.beta / (p.gamma + p.mu), p.I)


@answer
def vaccine_leaky(p):
    """After Halloran, Haber and Longini (1992).

    Each vaccinated person counts as 1 - efficacy of a susceptible, and all cases are alike.
    """
    exposed = (p.S + p.I + (1 - p.efficacy) * p.V) / (p.S + p.I + p.V)
    return geometric(exposed * p.beta / p.gamma, p.I)


@answer
def vaccine_all_or_nothing(p):
    """After Halloran, Haber and Longini (1992).

    A share coverage * take is immune, and everyone else is fully susceptible.
    """
    return geometric((1 - p.coverage * p.take) * p.beta / p.gamma, p.I)


@answer
def vaccine_waning(p):
    """After Kribs-Zaleta and Velasco-Hernández (2000), without births and deaths.

    Vaccination and waning balance with phi / (phi + theta) vaccinated, at relative risk sigma.
    """
    return geometric(p.beta / p.c * (p.theta + p.sigma * p.phi) / (p.theta + p.phi), p.I)


@answer
def vaccine_infectiousness(p):
    """After Halloran, Struchiner and Longini (1997).

    Who is infected does not depend on who infects, so R0 is a sum over the two kinds of case.
    """
    n = np.add(p.S, p.I)
    infected = n / n.sum() * p.susceptibility
    contacts = p.beta * np.divide(p.infectiousness, p.gamma)
    return float(infected @ contacts), multitype(np.outer(infected, contacts), p.I)[1]


@answer
def vaccine_routine_adult(p):
    """A textbook SIR model with vaccination at a constant rate.

    Without disease S = Lambda / (mu + psi).
    """
    return geometric(p.beta * p.Lambda / (p.mu + p.psi) / (p.gamma + p.mu + p.alpha), p.I)


# Several strains


@answer
def strains_full_cross_immunity(p):
    """After Bremermann and Thieme (1989).

    The strains do not compete while rare: R0 is the larger, and both must die out.
    """
    strains = [geometric(b / g, n) for b, g, n in zip(p.beta, p.gamma, p.I, strict=True)]
    return max(r0 for r0, _ in strains), prod(q for _, q in strains)


@answer
def strains_partial_cross_immunity(p):
    """After Castillo-Chavez and others (1989).

    Nobody is immune at first, so second infections play no part and the strains are independent.
    """
    r1, q1 = geometric(p.beta1 / p.gamma1, p.I1)
    r2, q2 = geometric(p.beta2 / p.gamma2, p.I2)
    return max(r1, r2), q1 * q2


@answer
def strains_coinfection(p):
    """Two SIS infections that do not interact.

    A host with both passes on and clears each independently, so it starts one line of each.
    """
    r_a, q_a = geometric(p.beta_a / p.gamma_a, p.AB)
    r_b, q_b = geometric(p.beta_b / p.gamma_b, p.AB)
    return max(r_a, r_b), q_a * q_b


@answer
def strains_emergence(p):
    """After Antia, Regoes, Koella and Bergstrom (2003).

    Mutation goes one way, so the matrix is triangular. A share m of wild offspring are adapted.
    """
    r_adapted, adapted = geometric(p.beta_adapted / p.gamma, 1)
    wild = smallest(lambda q: spell(p.gamma, p.beta_wild, (1 - p.m) * q + p.m * adapted))
    return max((1 - p.m) * p.beta_wild / p.gamma, r_adapted), wild**p.I_wild


@answer
def strains_drug_resistance(p):
    """After Lipsitch and others (2007).

    A treated case may turn resistant but never the reverse, so R0 is the larger of two numbers.
    """
    r_resistant, resistant = geometric(p.fitness * p.beta / p.nu, 1)
    out, reduced = p.nu + p.kappa, p.residual * p.beta

    def sensitive(q):
        treated = (p.nu + p.kappa * resistant) / (out + reduced * (1 - q))
        return (1 - p.f) * spell(p.nu, p.beta, q) + p.f * treated

    r_sensitive = (1 - p.f) * p.beta / p.nu + p.f * reduced / out
    return max(r_sensitive, r_resistant), spell(p.nu, p.beta, smallest(sensitive)) ** p.Y_untreated


# Quarantine, treatment and silent infection


@answer
def isolation_siqr(p):
    """Hethcote, Ma and Liao (2002), with quarantine-adjusted incidence.

    The isolated infect nobody, so isolation is one more way for the infectious period to end.
    """
    return geometric(p.beta / (p.gamma + p.delta + p.d + p.alpha), p.I)


@answer
def quarantine_sars(p):
    """After Gumel and others (2004).

    A case goes from E through Q or I, then perhaps to J, and infects at its own rate in each.
    """
    out_e, out_i, out_j = p.gamma1 + p.kappa1, p.gamma2 + p.sigma1 + p.d1, p.sigma2 + p.d2

    def case(q):
        isolated = spell(out_j, p.eps_J * p.beta, q)
        quarantined = spell(p.kappa2, p.eps_Q * p.beta, q) * isolated
        ill = (p.sigma1 + p.d1 + p.gamma2 * isolated) / (out_i + p.beta * (1 - q))
        return (p.gamma1 * quarantined + p.kappa1 * ill) / (out_e + p.eps_E * p.beta * (1 - q))

    from_j = p.eps_J / out_j
    from_q, from_i = p.eps_Q / p.kappa2 + from_j, (1 + p.gamma2 * from_j) / out_i
    return p.beta * (p.eps_E + p.gamma1 * from_q + p.kappa1 * from_i) / out_e, smallest(case) ** p.E


@answer
def contact_tracing(p):
    """After Lipsitch and others (2003).

    Traced cases infect nobody, and too few of the uninfected are in quarantine to matter at first.
    """
    return geometric((1 - p.traced) * p.k * p.b / p.gamma, p.I)


@answer
def saturated_treatment(p):
    """After Capasso and Serio (1978) for the incidence, and Wang (2006) for the treatment.

    Neither saturates while cases are few, so they are removed at rate gamma + r.
    """
    return geometric(p.beta * (p.S + p.I) / (p.gamma + p.r), p.I)


@answer
def asymptomatic_sliar(p):
    """After Arino and others (2006).

    A slightly infectious latent stay is followed by a symptomatic or an asymptomatic one.
    """
    b, share = p.β * (p.S + p.I + p.A), p.symptomatic

    def case(q):
        later = share * spell(p.removal, b, q) + (1 - share) * spell(p.η, p.δ * b, q)
        return spell(p.κ, p.ε * b, q) * later

    q = smallest(case)
    r0 = b * (p.ε / p.κ + share / p.removal + (1 - share) * p.δ / p.η)
    return r0, spell(p.removal, b, q) ** p.I * spell(p.η, p.δ * b, q) ** p.A


@answer
def presymptomatic_hospital(p):
    """After Davies and others (2020), without ages.

    A case has one subclinical stay, or a preclinical and a clinical one. Hospitals do not transmit.
    """

    def case(q):
        clinical = spell(1 / p.prodrome, p.beta, q) * spell(1 / p.duration_I, p.beta, q)
        return p.silent * spell(1 / p.duration_A, p.r_A * p.beta, q) + (1 - p.silent) * clinical

    days = p.silent * p.r_A * p.duration_A + (1 - p.silent) * (p.prodrome + p.duration_I)
    return p.beta * days, smallest(case) ** p.E


# Erlang stages


@answer
def erlang_seir(p):
    """After Wearing, Rohani and Keeling (2005).

    Four infectious stages make the offspring negative binomial; the latent ones only delay.
    """
    return p.beta / p.gamma, smallest(lambda q: spell(4 * p.gamma, p.beta, q) ** 4) ** p.I


@answer
def erlang_with_death(p):
    """After Lloyd (2001).

    Each of three stages is left at rate 3 gamma + alpha, and only progression leads to the next.
    """
    step, out = 3 * p.gamma, 3 * p.gamma + p.alpha

    def case(q):
        rest = 1
        for _ in range(3):
            rest = (p.alpha + step * rest) / (out + p.beta * (1 - q))
        return rest

    return p.beta * (1 - (step / out) ** 3) / p.alpha, smallest(case) ** p.I


@answer
def erlang_by_hand(p):
    """After Hyman, Li and Stanley (1999).

    Everyone passes through all the stages, so the offspring are a sum of five geometric numbers.
    """
    q = smallest(lambda q: prod(spell(p.rate, b, q) for b in p.beta))
    return sum(p.beta) / p.rate, q ** p.I[0]


# Host demography


@answer
def fox_rabies_logistic(p):
    """Anderson, Jackson, May and Smith (1981).

    At the carrying capacity foxes die at the birth rate a, some of them while incubating.
    """
    return geometric(p.sigma / (p.sigma + p.a) * p.beta * p.K / (p.alpha + p.a), p.Y)


@answer
def logistic_births(p):
    """After Gao and Hethcote (1992).

    Births balance deaths at K (1 - d / b) hosts, which is fewer than K.
    """
    return geometric(p.beta * p.K * (1 - p.d / p.b) / (p.d + p.alpha), p.I)


@answer
def growing_population(p):
    """After Busenberg and van den Driessche (1990).

    S / N stays at 1 as N grows. R0 counts cases, so it has the death rate d; the threshold for the
    infected fraction would have the birth rate instead.
    """
    return geometric(p.beta / (p.gamma + p.d + p.alpha), p.I)


@answer
def shrinking_population(p):
    """After Busenberg and van den Driessche (1990), with latency and no recovery.

    S / N stays at 1 as N falls, and an outbreak is decided long before the hosts become few.
    """
    return geometric(p.sigma / (p.sigma + p.d) * p.beta / (p.d + p.alpha), p.I)


@answer
def maternal_immunity_mseir(p):
    """Hethcote (2000), at a constant population size.

    Without disease no mother has antibodies, so M is empty and the SEIR answer stands.
    """
    return geometric(p.epsilon / (p.epsilon + p.d) * p.beta / (p.gamma + p.d), p.I)


@answer
def maternal_immunity_piglets(p):
    """After Anderson and May (1991).

    All are born protected, so without disease a share omega / (omega + mu) is susceptible.
    """
    return geometric(p.omega / (p.omega + p.mu) * p.beta / (p.gamma + p.mu), p.I)


# Superspreading


@answer
def superspreading_events(p):
    """After James, Pitchford and Plank (2007), with events of a fixed size.

    Until it recovers, a case starts single lines at rate beta and six at once at rate rho.
    """
    q = smallest(lambda q: p.gamma / (p.gamma + p.beta * (1 - q) + p.rho * (1 - q**6)))
    return (p.beta + 6 * p.rho) / p.gamma, q**p.I


@answer
def superspreading_individuals(p):
    """After Lloyd-Smith and others (2005), with two levels of infectiousness.

    The offspring are a mixture of two geometric numbers.
    """

    def case(q):
        return (1 - p.share) * spell(p.gamma, p.beta, q) + p.share * spell(p.gamma, p.beta_P, q)

    return ((1 - p.share) * p.beta + p.share * p.beta_P) / p.gamma, smallest(case) ** p.E


# Bookkeeping


@answer
def tally_cases_and_deaths(p):
    """Whittle (1955) for the extinction of SIR.

    The tallies feed back on nothing, and death is a second way to stop being infectious.
    """
    return geometric(p.beta / (p.gamma + p.mu), p.I)


@answer
def tally_reports(p):
    """After Chowell and others (2004).

    Neither counter changes a rate, and everyone exposed becomes infectious.
    """
    return geometric(p.R0, p.I)


@answer
def exposed_unlisted(p):
    """The textbook SEIR model.

    The exposed carry the infection whether or not they are listed, and all become infectious.
    """
    return geometric(p.beta / p.gamma, p.I)


# Vectors, snails and worms


@answer
def ross_macdonald(p):
    """The Ross-Macdonald model; Bartlett (1964) for its extinction.

    A person infects a c M / (H r) mosquitoes, and a mosquito a b / g people.
    """
    mosquitoes, people = p.a * p.c * p.M / (p.H * p.r), p.a * p.b / p.g
    return sqrt(mosquitoes * people), alternating(mosquitoes, people)[0] ** p.X


@answer
def dengue_incubation(p):
    """After Newton and Reiter (1992).

    Count only the mosquitoes that outlive incubation, a share nu_v / (nu_v + mu) of the infected.
    """
    infected = p.bites * p.to_mosquito * p.A / p.mu / (p.Sh * p.gamma)
    mosquitoes, people = infected * p.nu_v / (p.nu_v + p.mu), p.bites * p.to_human / p.mu
    return sqrt(mosquitoes * people), alternating(mosquitoes, people)[1] ** p.Iv


@answer
def west_nile_dead_end(p):
    """After Wonham, de-Camino-Beck and Lewis (2004), with a second host.

    Horses draw bites away from birds and pass nothing on, so they enter only the denominator.
    """
    birds = p.Sb + p.Ib
    per_bird = p.a * p.c * p.Sm / (birds + p.Sh) / (p.g + p.mu_V)
    per_mosquito = p.a * p.b * birds / (birds + p.Sh) / p.mu_m
    return sqrt(per_bird * per_mosquito), alternating(per_bird, per_mosquito)[0] ** p.Ib


@answer
def tick_transovarial(p):
    """After Hartemink and others (2008), with one stage of tick.

    A tick infects hosts and `eggs` of its young, so R0 solves R^2 = eggs R + hosts * ticks.
    """
    hosts, ticks = p.to_host / p.mu, p.to_tick * (p.Ts + p.Ti) / (p.H * p.gamma)
    q = smallest(lambda q: 1 / (1 + p.eggs * (1 - q) + hosts * (1 - spell(1, ticks, q))))
    return p.eggs / 2 + sqrt(p.eggs**2 / 4 + hosts * ticks), q**p.Ti


@answer
def schistosomiasis(p):
    """After Barbour (1996), with the larvae explicit.

    A larva infects at most once, which thins what is shed; people and snails then alternate.
    """
    finds_snail, finds_person = p.beta_s * p.Ss, p.beta_h * (p.Sh + p.Ih)
    snails = p.eggs / p.r * finds_snail / (finds_snail + p.mu_m)
    people = p.shed / p.mu_s * finds_person / (finds_person + p.mu_c)
    return sqrt(snails * people), alternating(snails, people)[0] ** p.Ih


@answer
def macroparasite(p):
    """After Anderson and May (1978) and May and Anderson (1978), with a constant number of hosts.

    A new infection is a larva that establishes, so R0 is adult worms per adult worm. The scenario
    names that transition, since it has no susceptible class to show it.
    """
    establishes = p.beta * p.H / (p.beta * p.H + p.gamma)
    return geometric(p.fecundity * establishes / (p.mu + p.b), p.P)
