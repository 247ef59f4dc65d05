"""Trains a small neural network in rotorloop/Track-v0, by an evolution strategy.

pip install -e '.[gym]' cma
python examples/policy/train.py
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import cma
import gymnasium
import numpy as np
from network import SIZE, act

import rotorloop.gym  # noqa: F401  (registers the environment)

POPULATION = 64  # networks in each generation
EPISODES = 9  # that each of them flies: each vehicle on each mission
SECONDS = 4  # of each episode

# Each episode draws its vehicle, wind and delay. All fly on noisy `state` sensors.
VARY = {
    "vehicle.preset": ["hummingbird", "racer", "heavy"],
    "mission.kind": ["hover", "circle", "figure-eight"],
    "initial.position": "uniform([-0.5, -0.5, 4.5], [0.5, 0.5, 5.5])",
    "mission.yaw": "uniform(-1, 1)",
    "plant.world.wind": "disc(3)",
    "controller.delay": "uniform(1, 6)",
}


def score(networks, seed):
    """Return each network's mean reward. All fly the same episodes, so luck does not rank them."""
    count = len(networks) * EPISODES
    settings = {"overrides": {"duration": SECONDS}, "vary": VARY, "draws": EPISODES}
    env = gymnasium.make_vec("rotorloop/Track-v0", count, max_error=4, **settings)
    observations, _ = env.reset(seed=seed)
    total, flying = np.zeros(count), np.ones(count, bool)
    while flying.any():
        actions = act(networks, observations.reshape(len(networks), EPISODES, -1))
        observations, rewards, terminated, truncated, _ = env.step(actions.reshape(count, 4))
        total += flying * rewards
        flying &= ~(terminated | truncated)
    return total.reshape(-1, EPISODES).mean(axis=1) / (50 * SECONDS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=400)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    search = cma.CMAEvolutionStrategy(np.zeros(SIZE), 0.1, {"popsize": POPULATION, "seed": 1})
    with ProcessPoolExecutor(options.workers) as pool:
        for generation in range(options.generations):
            networks = search.ask()
            shares = np.array_split(np.array(networks), options.workers)
            scores = np.concatenate(list(pool.map(score, shares, [generation] * len(shares))))
            search.tell(networks, -scores)
            if generation % 20 == 0:
                print(f"generation {generation}: mean reward {scores.mean():.2f}", flush=True)
    np.save("policy.npy", search.mean)
    print("Wrote policy.npy")


if __name__ == "__main__":
    main()
