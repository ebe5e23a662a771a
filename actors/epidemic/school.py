"""Influenza in a closed school, by the SIR equations, with an optional spell of distancing."""

PUPILS = 763
DAYS = 60
STEPS_A_DAY = 8


def outbreak(
    beta: float, gamma: float, distancing: float, start: int, length: int
) -> dict[str, object]:
    """Follow an outbreak from one case on day 0.

    For `length` days from day `start`, pupils have the share `distancing` fewer contacts.
    """
    well, ill = PUPILS - 1.0, 1.0
    in_bed = [ill]
    for step in range(DAYS * STEPS_A_DAY):
        is_distanced = start <= step // STEPS_A_DAY < start + length
        contacts = beta * (1 - distancing) if is_distanced else beta
        well, ill = advance(well, ill, contacts, gamma)
        in_bed.append(ill)
    days_in_bed = sum(in_bed) / STEPS_A_DAY
    # An invented cost: mild distancing disturbs little, and full distancing stops all lessons.
    days_disturbed = PUPILS * length * distancing**2
    return {
        "course": {"day": [step / STEPS_A_DAY for step in range(len(in_bed))], "in_bed": in_bed},
        "totals": {"peak": max(in_bed), "days_lost": days_in_bed + days_disturbed},
    }


def advance(well: float, ill: float, beta: float, gamma: float) -> tuple[float, float]:
    """Take one step of the fourth-order Runge-Kutta method."""
    well_rate = ill_rate = well_change = ill_change = 0.0
    for lead, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        now_well = well + lead * well_rate / STEPS_A_DAY
        now_ill = ill + lead * ill_rate / STEPS_A_DAY
        infections = beta * now_well * now_ill / PUPILS
        well_rate, ill_rate = -infections, infections - gamma * now_ill
        well_change += weight * well_rate / (6 * STEPS_A_DAY)
        ill_change += weight * ill_rate / (6 * STEPS_A_DAY)
    return well + well_change, ill + ill_change
