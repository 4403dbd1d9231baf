"""Richardson's findings from several starts, and the best model of his section that we can make."""

import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from measure import table
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import symfwi as fw
from symfwi.examples import seam

FIGURE = Path(__file__).parents[1] / "docs" / "salt.png"
RATES = (5, 10, 20, 45.4, 100, 150, 300)
SALT = 4000


class Experiment:
    """The paper's shots, of which ten are held out, with a record of some seconds."""

    def __init__(self, seconds=10):
        study = seam.richardson_study()
        nt = round(seconds / study.survey.dt)
        wavelet = fw.ricker(1, study.survey.dt, nt)
        shots = [fw.Shot(fw.Source("p", s.centre, wavelet), s.receivers) for s in study.survey]
        self.study = replace(study, survey=fw.Survey(shots, study.survey.dt, nt))
        self.observed = self.study.record()
        order = np.random.default_rng(0).permutation(len(shots)).tolist()
        self.held_out, self.training = order[:10], order[10:]

    def arguments(self, vp, shots):
        study = self.study
        return study.true.replace(vp=vp), study.survey[shots], [self.observed[k] for k in shots]

    def loss(self, vp):
        return self.study.solver.misfit(*self.arguments(vp, self.held_out))

    def adam(self, vp, rate, shots, epsilon=0.0):
        """Kingma and Ba's steps on pairs of shots. Their ε counts in the first gradient's RMS."""
        mean = square = 0
        for step in range(1, shots // 2 + 1):
            pair = np.take(self.training, [2 * step - 2, 2 * step - 1], mode="wrap").tolist()
            gradient = self.study.solver.gradient(*self.arguments(vp, pair))[1]["vp"]
            if step == 1:
                floor = max(epsilon, 1e-12) * np.sqrt(np.mean(gradient**2))
            mean = 0.9 * mean + 0.1 * gradient
            square = 0.999 * square + 0.001 * gradient**2
            rms = np.sqrt(square / (1 - 0.999**step))
            # The solver refuses speeds that are not positive.
            vp = np.maximum(vp - rate * mean / (1 - 0.9**step) / (rms + floor), 300)
        return vp

    def lbfgsb(self, vp):
        """The best of 26 evaluations of SciPy's L-BFGS-B, on the bare speeds."""
        tried = []

        def plain(vector):
            model = np.maximum(vector.reshape(vp.shape), 300)
            value, gradient = self.study.solver.gradient(*self.arguments(model, self.training))
            tried.append((value, model))
            return value, gradient["vp"].ravel()

        options = {"maxfun": 25, "ftol": 0, "gtol": 0}
        minimize(plain, vp.ravel(), jac=True, method="L-BFGS-B", options=options)
        return min(tried[:26], key=lambda pair: pair[0])[1]

    def error(self, vp):
        return f"{self.study.errors(self.study.true.replace(vp=vp))['vp']:.0f}"

    def in_salt(self, vp):
        """The mean speed in the salt, down to the depth at which errors count."""
        depths = self.study.window[1]
        return f"{vp[:, depths][self.study.true['vp'][:, depths] > SALT].mean():.0f}"


def starts(study):
    true = study.true["vp"]
    linear = np.linspace(true[:, 0].mean(), true[:, -1].mean(), true.shape[1])
    return {
        "The sediments' trend": study.start["vp"],
        "Linear in depth": np.tile(linear, (len(true), 1)),
        "The mean at each depth": np.tile(true.mean(axis=0), (len(true), 1)),
        "The truth under a Gaussian of 1 km": gaussian_filter(true, 10, mode="nearest"),
    }


def from_each_start(experiment, pictures):
    def row(name, start):
        first = experiment.loss(start)
        trials = [experiment.loss(experiment.adam(start, rate, 40)) for rate in RATES]
        once, adam = (experiment.adam(start, 45.4, shots) for shots in (80, 400))
        plain = experiment.lbfgsb(start)
        if name == "The mean at each depth":
            pictures["Adam, from the mean at each depth"] = adam
        elif name == "The sediments' trend":
            pictures["Adam, from the sediments' trend"] = adam
        left = (f"{experiment.loss(vp) / first:.1%}" for vp in (once, adam, plain))
        errors = map(experiment.error, (start, adam, plain))
        return [name, f"{RATES[np.argmin(trials)]:g}", *left, *errors, experiment.in_salt(adam)]

    header = ["Start", "Best rate", "Adam, 1 pass", "5 passes", "L-BFGS-B"]
    header += ["Error: start", "Adam", "L-BFGS-B", "Adam's salt"]
    table(header, (row(*pair) for pair in starts(experiment.study).items()))


def by_record_and_scaling():
    def rows():
        for seconds, epsilon in ((6, 0), (20, 0), (10, 0.1), (10, 1)):
            experiment = Experiment(seconds)
            for name, start in list(starts(experiment.study).items())[::2]:
                adam = experiment.adam(start, 45.4, 400, epsilon)
                yield [
                    name,
                    f"{seconds} s",
                    epsilon,
                    experiment.error(adam),
                    experiment.in_salt(adam),
                ]

    table(["Start", "Record", "ε over the gradient", "Adam's error", "Its salt"], rows())


def at_our_best(experiment, pictures):
    study = experiment.study
    noisy = fw.add_noise(experiment.observed, snr=10)
    low = [0.25, 0.4, 0.7, 1.2, None]
    runs = {
        "Five bands from 0.25 Hz": (experiment.observed, low),
        "The same twice": (experiment.observed, low * 2),
        "Twice, with a tenth of noise": (noisy, low * 2),
        "Twice, from 0.7 Hz": (experiment.observed, low[2:] * 2),
    }

    def row(name, observed, bands):
        options = {"priors": fw.priors.TotalVariation("auto"), "holdout": experiment.held_out}
        result = study.invert(observed, bands=bands, iterations=30, progress=False, **options)
        vp = result.model["vp"]
        if name == "The same twice":
            pictures["symfwi's best, from the sediments' trend"] = vp
        left = experiment.loss(vp) / experiment.loss(study.start["vp"])
        work = f"{result.history[-1].shots:.0f}"
        return [name, work, f"{left:.2%}", experiment.error(vp), experiment.in_salt(vp)]

    header = ["Run", "Shot gradients", "Held-out misfit left", "Error", "Salt"]
    table(header, (row(name, *run) for name, run in runs.items()))


def draw(study, pictures):
    figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
    x, z = (axis / 1000 for axis in study.true.coordinates)
    for panel, (title, vp) in zip(axes.flat, pictures.items()):
        image = panel.pcolormesh(x, z, vp.T, vmin=1400, vmax=4500)
        panel.set(title=title, xlabel="x (km)", ylabel="z (km)", ylim=(z[-1], z[0]), aspect=1)
        panel.label_outer()
    figure.colorbar(image, ax=axes, label="vp (m/s)", shrink=0.6)
    figure.savefig(FIGURE, dpi=80)


def report():
    experiment = Experiment()
    pictures = {"true": experiment.study.true["vp"]}
    print(f"The true salt has {experiment.in_salt(pictures['true'])} m/s.")
    with warnings.catch_warnings(action="ignore", category=fw.errors.SymfwiWarning):
        from_each_start(experiment, pictures)
        by_record_and_scaling()
        at_our_best(experiment, pictures)
    draw(experiment.study, pictures)


if __name__ == "__main__":
    report()
