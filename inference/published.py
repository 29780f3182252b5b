"""Perplexities in Figure 4 of Zhou and Carin (2015), read from the drawing to within about 1."""

FRACTIONS = (0.2, 0.4, 0.6, 0.8)
BY_FRACTION = {
    "lda_alpha_50": (1409, 1239, 1066, 948),
    "nb_lda": (1301, 1038, 887, 784),
    "lda_alpha_2.5": (1254, 1000, 862, 772),
    "nb_process": (1434, 1399, 1386, 1380),
    "beta_geometric": (1352, 1179, 1062, 991),
    "nb_hdp": (1286, 1084, 945, 857),
    "nb_ftm": (1251, 1076, 933, 842),
    "beta_nb": (1279, 1022, 870, 777),
    "crf_hdp": (1264, 999, 844, 753),
    "gamma_nb": (1257, 999, 842, 754),
    "marked_beta_nb": (1250, 987, 839, 749),
}
# At 60% training.
NUM_TOPICS = (5, 10, 25, 50, 100, 200, 300, 400)
BY_NUM_TOPICS = {
    "lda_alpha_50": (1294, 1233, 1149, 1091, 1066, 1104, 1151, 1192),
    "nb_lda": (1182, 1095, 997, 930, 888, 888, 905, 921),
    "lda_alpha_2.5": (1172, 1085, 988, 917, 871, 862, 879, 889),
}
ACTIVE_TOPICS = {
    "nb_process": 225,
    "beta_geometric": 28,
    "nb_hdp": 127,
    "nb_ftm": 201,
    "beta_nb": 107,
    "crf_hdp": 161,
    "gamma_nb": 177,
    "marked_beta_nb": 130,
}
