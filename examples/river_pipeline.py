"""Learn, one sample at a time, which way an oscillator turns, and report when it reverses.

    python examples/river_pipeline.py

Both directions fill the same cloud of points, so a classifier of single samples can only guess.
One that sees the local linear model can tell them apart.
"""

from river import linear_model, metrics, optim, preprocessing

from streamlls import simulate
from streamlls.adapters.river import ChangeDrift, ModelFeatures

RATE = 100.0


def main() -> None:
    """Print the reversals as they are found, then each classifier's accuracy."""
    turns = [simulate.rotation(0.9, 0.5), simulate.rotation(0.9, -0.5)]
    signal = simulate.switching_var(turns * 4, [600] * 8, rate=RATE, seed=0)

    # Steps this small keep a classifier from merely repeating the last label that it was told.
    classifier = preprocessing.StandardScaler() | linear_model.LogisticRegression(
        optim.SGD(0.005), intercept_lr=0.0
    )
    models = {
        "samples": classifier.clone(),
        "model features": ModelFeatures(RATE, coupling=True, test="analytic") | classifier.clone(),
    }
    scores = {name: metrics.Accuracy() for name in models}
    alarm = ChangeDrift(RATE, false_alarms_per_hour=1.0)

    for index, ((x, y), regime) in enumerate(zip(signal.samples, signal.labels, strict=True)):
        sample, clockwise = {"x": x, "y": y}, bool(regime % 2)
        for name, model in models.items():
            scores[name].update(clockwise, model.predict_one(sample))
            model.learn_one(sample, clockwise)
        alarm.update(sample)
        if alarm.drift_detected:
            print(f"change found at sample {index}")
    for name, score in scores.items():
        print(f"accuracy from {name}: {score.get():.2f}")


if __name__ == "__main__":
    main()
