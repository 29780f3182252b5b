"""The drawings of `inference.paper`."""

from matplotlib import colormaps
from matplotlib.figure import Figure

from .published import BY_FRACTION, BY_NUM_TOPICS, FRACTIONS, NUM_TOPICS

# The eight models of the paper's Table 1, each with what it fixes.
FIGURE3 = {
    "nb_process": "p is one number",
    "nb_lda": "",
    "nb_hdp": "p = 0.5",
    "nb_ftm": "",
    "beta_geometric": "r = 1",
    "beta_nb": "",
    "gamma_nb": "",
    "marked_beta_nb": "",
}


def figure3(last_draws, path):
    figure = Figure((13, 9), layout="constrained")
    grid = figure.subplots(4, 4)
    for number, (name, fixed) in enumerate(FIGURE3.items()):
        top, bottom = grid[number // 4 * 2 :, number % 4][:2]
        top.set_title(name)
        for label, values in last_draws[name].items():
            axes, by_topic = top if label[0] == "r" else bottom, label.endswith("k")
            axes.plot(values, ".", markersize=3, color="tab:red" if by_topic else "tab:blue")
            axes.set(xlabel="topic" if by_topic else "document", ylabel=label)
            if axes is top:
                axes.set(yscale="log", ylim=(1e-4, 2 * max(values)))
        for axes in (axes for axes in (top, bottom) if not axes.lines):
            axes.text(0.5, 0.5, fixed, ha="center")
            axes.set(xticks=[], yticks=[])
    figure.savefig(path, dpi=80)


def figure4(by_num_topics, by_fraction, path):
    figure = Figure((13, 5.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    palette = [*colormaps["tab10"].colors, "black"]
    for (name, ours), color in zip(by_fraction.items(), palette, strict=True):
        percents = [100 * fraction for fraction in FRACTIONS]
        right.plot(percents, ours, color=color, label=name)
        right.plot(percents, BY_FRACTION[name], "x", color=color)
        if name in by_num_topics:
            left.plot(NUM_TOPICS, by_num_topics[name], color=color)
            left.plot(NUM_TOPICS, BY_NUM_TOPICS[name], "x", color=color)
        else:
            left.plot([0, 400], [ours[2]] * 2, "--", color=color)
            left.plot(410, BY_FRACTION[name][2], "x", color=color)
    left.set(xlabel="K, at 60% training", ylabel="held-out perplexity")
    right.set(xlabel="training tokens (%)")
    figure.suptitle("Lines: the collapsed engine. Crosses: the published values.")
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=80)
