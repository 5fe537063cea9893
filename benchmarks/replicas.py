"""A fourfold zoom-out at z_min, which is past E-ASM's limits (the paper's Fig. S1). `auto` has no replicas there."""

from common import finish, quietly, report, save, show, square_opening

from matplotlib.figure import Figure

import optisys as osy


def main():
    field, window, figure = square_opening(), osy.Grid(1024, 8e-6), Figure((9, 4.5), layout="constrained")
    for axes, (method, options) in zip(
        figure.subplots(1, 2), (("easm", {"check_limits": False}), ("auto", {})), strict=True
    ):
        result = quietly(field, 8.192e-3, window, method, **options)
        show(axes, result.irradiance(), window, f"{method}{', limits lifted' if options else ''}")
        axes.set(xlabel="x (µm)", ylabel="y (µm)")
        report(
            f"{method}: power in the window over the source's",
            float(result.power() / field.power()),
            None if options else 1.01,
        )
    save(figure, "replicas")
    finish()


if __name__ == "__main__":
    main()
