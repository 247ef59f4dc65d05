"""Flies the thesis's experiments, and makes the pictures and numbers of docs/thesis.md."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

import rotorloop
from rotorloop.gcs import palette
from rotorloop.gcs.figures import new_figure, style, to_png

IMAGES = Path(__file__).parent / "images"
TIMES = np.array([1, 2, 3, 5, 8])  # s


def save(figure, name):
    picture = Image.open(io.BytesIO(to_png(figure))).convert("RGB")
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)


def plot_xyz(axes, t, values, unit, title, **line_options):
    """Plot the x, y and z columns of `values`."""
    for name, colour, column in zip("xyz", palette.AXES, values.T, strict=True):
        axes.plot(t, column, color=colour, label=None if line_options else name, **line_options)
    axes.set(xlabel="time (s)", ylabel=unit, title=title)


def attitude():
    flight = rotorloop.simulate("attitude-180")
    error = np.degrees(flight["control.attitude_error"])
    figure, (angle, rates, moments) = new_figure(1, 3)
    angle.plot(flight.t, error, color="black")
    angle.set(xlabel="time (s)", ylabel="deg", title="Attitude error")
    plot_xyz(rates, flight.t, flight.angular_velocity, "rad/s", "Body rate")
    plot_xyz(moments, flight.t, flight["truth.command.moment"], "N m", "Moment")
    rates.legend(ncols=3, columnspacing=1, handlelength=1)
    save(figure, "thesis-attitude.png")
    print("attitude error, deg:", np.interp(TIMES, flight.t, error).round(3))


def tracking():
    flights = {
        "No air": rotorloop.simulate("ellipse"),
        "Air, the plain law": rotorloop.simulate(
            "ellipse-aero", {"controller.compensation": False}
        ),
        "Air, with compensation": rotorloop.simulate("ellipse-aero"),
    }
    figure, axes = new_figure(2, 3, height=2.3, sharex=True, sharey="row")
    for (title, flight), above, below in zip(flights.items(), axes[:3], axes[3:], strict=True):
        error = flight.position - flight.reference
        plot_xyz(above, flight.t, flight.reference, "", title, linestyle="--", linewidth=0.8)
        plot_xyz(above, flight.t, flight.position, "position (m)", title)
        plot_xyz(below, flight.t, error, "error (m)", "")
        below.set_ylim(-0.8, 0.8)
        for plot in (above, below):
            plot.label_outer()
        settled = np.sqrt(np.mean(error[flight.t >= 10] ** 2, axis=0))
        distance = np.interp(TIMES, flight.t, np.linalg.norm(error, axis=1))
        print(f"{title}: error, m:", distance.round(4), "then RMS, mm:", (1e3 * settled).round(1))
    axes[3].legend(ncols=3, columnspacing=1, handlelength=1)
    save(figure, "thesis-tracking.png")


def runge_kutta(moments, w, h, steps, stride):
    """Integrate Euler's equations by classical RK4, yielding the body rate every `stride` steps."""
    a, b, c = moments
    p, q, r = (b - c) / a, (c - a) / b, (a - b) / c

    def derivative(w, k, dt):
        x, y, z = w[0] + dt * k[0], w[1] + dt * k[1], w[2] + dt * k[2]
        return p * y * z, q * z * x, r * x * y

    for step in range(steps + 1):
        if step % stride == 0:
            yield w
        k1 = derivative(w, w, 0.0)
        k2 = derivative(w, k1, h / 2)
        k3 = derivative(w, k2, h / 2)
        k4 = derivative(w, k3, h)
        w = [w[i] + h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]) for i in range(3)]


def energy():
    rate, steps = 20, 1_000_000
    slow = {"plant.rate": rate, "controller.rate": 1, "plant.command_timeout": 10}
    flight = rotorloop.simulate("tumble", slow | {"duration": steps / rate})
    moments = np.diag(flight.scenario["vehicle"]["inertia"])
    start = flight.angular_velocity[0].tolist()
    classical = np.array(list(runge_kutta(moments.tolist(), start, 1 / rate, steps, rate)))
    figure, (axes,) = new_figure()
    for name, w in (("variational", flight.angular_velocity), ("RK4", classical)):
        energies = w**2 @ moments
        error = 100 * (energies / energies[0] - 1)
        axes.plot(flight.t, error, label=name)
        tenths = np.abs(error[1:]).reshape(10, -1).max(axis=1)
        print(
            f"{name}: largest energy error, %: first tenth {tenths[0]:.4f}, last {tenths[-1]:.4f}"
        )
    axes.set(xlabel="time (s)", ylabel="energy error (%)", title="A million steps of 0.05 s")
    axes.legend()
    save(figure, "thesis-energy.png")


if __name__ == "__main__":
    with style():
        attitude()
        tracking()
        energy()
