"""The counts and measurements of the published studies, and where each was printed."""

_MATCHED = "Rosenbaum (2002), Attributing Effects to Treatment in Matched Observational Studies"
_CASE_CASE = "Rosenbaum (2005), Attributable Effects in Case2-Studies"

SOURCES = {
    "pylori": f"Danesh et al. (1999), BMJ 319, 1157-1162; table 1 of {_MATCHED}",
    "alcohol_injury": (
        f"Vinson et al. (1995), Archives of Family Medicine 4, 505-511; table 3 of {_MATCHED}"
    ),
    "home_birth": f"Ackermann-Liebrich et al. (1996), BMJ 313, 1313-1318; table 4 of {_MATCHED}",
    "cadmium": (
        "Thun et al. (1989), British Journal of Industrial Medicine 46, 689-697; "
        f"table 6 of {_MATCHED}"
    ),
    "underground": (
        "Coats and Walter (1999), BMJ; section 9 of Rosenbaum's lecture notes, "
        "Attributable Effects in Experiments and Observational Studies"
    ),
    "salmonella": (
        f"Kist and Freitag (2000), Epidemiology and Infection 124, 383-392; table 3 of {_CASE_CASE}"
    ),
    "running_lights": (
        "Farmer and Williams (2002), Accident Analysis and Prevention 34, 197-203; "
        f"table 2 of {_CASE_CASE}"
    ),
    "cellphone": "Tibshirani and Redelmeier (1997); table 1 of Hasegawa and Small (2017)",
    "leukemia": "Freireich et al. (1963), Blood 21, 699-716",
}

# Columns for the pair, its first member and what was recorded; then the numbers of pairs in which
# that was 1 for both, for the first only, for the second only, and for neither.
PAIRS = {
    "pylori": (("pair", "mi", "seropositive"), (173, 91, 67, 179)),
    "alcohol_injury": (("patient", "injured", "drinking"), (2, 15, 3, 320)),
    "home_birth": (("pair", "hospital", "induced"), (1, 34, 6, 166)),
}
CELLPHONE = {
    "previous_weekday": (12, 158, 23, 506),
    "one_week_prior": (6, 164, 21, 508),
    "previous_driving_day": (18, 119, 20, 171),
    "most_active_day": (17, 135, 43, 504),
}

# Columns for the treatment and the event; then the numbers of treated with and without the event,
# and of controls with and without it.
UNMATCHED = {
    "underground": (("no_pit", "died"), (16, 5, 14, 18)),
    "salmonella": (("eggs", "enteritidis"), (267, 85, 26, 39)),
    "running_lights": (("no_lights", "daylight"), (11190, 2836, 10683, 2876)),
}

# Beta-2-microglobulin, in pair order.
# fmt: off
CADMIUM_WORKERS = (
    107143, 33679, 18836, 173, 389, 1144, 513, 211, 24288, 67632, 488, 700,
    328, 98, 122, 2302, 10208, 892, 2803, 201, 148, 522, 941,
)
CADMIUM_CONTROLS = (
    311, 338, 159, 110, 226, 305, 222, 242, 250, 256, 135, 96,
    142, 120, 376, 173, 178, 213, 257, 81, 199, 114, 247,
)

# Weeks of remission, in pair order. A negative number is a time of censoring.
LEUKEMIA_DRUG = (
    10, 7, -32, 23, 22, 6, 16, -34, -32, -25, -11, -20, -19, 6, -17, -35, 6, 13, -9, -6, -10,
)
LEUKEMIA_PLACEBO = (1, 22, 3, 12, 8, 17, 2, 11, 8, 12, 2, 5, 4, 15, 8, 23, 5, 11, 4, 1, 8)
# fmt: on
