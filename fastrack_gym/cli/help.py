"""Help texts, each of which leads with examples."""

# For the program and each command: what it does, and examples by their purpose.
HELP = {
    "fastrack": (
        "Fly a quadrotor under a shield that keeps it from crashing, whatever its planner asks. "
        "The shield works from a table, which is a game solved beforehand. "
        "Each command has its own --help.",
        {
            "Fly the RRT planner through the paper's world, and draw the flight": "eval",
            "Train a planner that never crashes while it learns": "train runs/planner",
            "Check the proof of the default table": "verify certified",
        },
    ),
    "fastrack eval": (
        "Fly planners on the same seeds, and count their arrivals, collisions and tracking errors. "
        "Exits with 1 if an episode ends in an error, or a shielded flight collides or passes its "
        "bound. The manual's page is docs/evaluation.md.",
        {
            "Fly RRT among random boxes, and keep a replay": "eval --world clutter --html a.html",
            "Cross a forest at 5 m/s": "eval --vehicle crazyflie --world forest --planner mpc "
            "--sensing-range 12",
            "Cross one by lidar": "eval --vehicle crazyflie --world forest --sensor lidar",
            "Compare a trained policy with RRT": "eval --planner runs/planner --episodes 200",
        },
    ),
    "fastrack train": (
        "Train a policy with Stable-Baselines3, with the shield on from the first step. It needs "
        "the extra [train]. The manual's page is docs/training.md.",
        {
            "Learn a planner among random boxes": "train runs/planner --observation fan",
            "Go on after an interrupt": "train runs/planner --resume",
            "Train the Crazyflie in a crowd": "train runs/crowd --vehicle crazyflie --world crowd "
            "--sensing-range 8",
        },
    ),
    "fastrack export": (
        "Write a planner that was trained with --observation fan as one ONNX file, which flies "
        "with no torch and no pickle. The manual's page is docs/training.md.",
        {"Export a run": "export runs/forest -o forest.onnx"},
    ),
    "fastrack fit": (
        "Fit a model of a multirotor to its flight logs, and write it as a game for fastrack "
        "solve. The manual's page is docs/your-own-drone.md.",
        {
            "Fit a PX4 log, to send velocities at up to 2 m/s": "fit flight.ulg --speed 2",
            "Fit two flights of your own loop": "fit flight1.csv flight2.csv -o drone.toml",
            "Allow for more wind, and plan at up to 3 m/s": "fit flight1.csv --wind 2 --speed 3",
        },
    ),
    "fastrack solve": (
        "Solve a game, which describes a vehicle and the plan that it tracks. The result is a "
        "table: the tracking error bound, and what the shield needs to keep it. The manual's page "
        "is docs/games-and-tables.md.",
        {
            "Solve a shipped game again": "solve crazyflie -o mine.h5",
            "Solve your own, and write drone.h5": "solve drone.toml",
        },
    ),
    "fastrack verify": (
        "Repeat the proof of a table, if it has one, and search for a flight that breaks its "
        "bound. With flight logs, check instead that they keep within its limits. Exits with 1 if "
        "either fails. The manual's page is docs/games-and-tables.md.",
        {
            "Check the default table": "verify certified",
            "Check a flight against your table": "verify drone.h5 flight.ulg",
            "Search your own for longer": "verify mine.h5 --periods 5000",
        },
    ),
    "fastrack plot": (
        "Draw a table: its safe sets, its value function or its tube's worst flights. The "
        "manual's page is docs/games-and-tables.md.",
        {
            "Draw the default table, as certified.png": "plot certified",
            "Draw one rung of a ladder": "plot adaptive --speed 0.25 -o rung.pdf",
        },
    ),
}
