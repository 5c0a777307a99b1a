"""Print the oldest version that setup.cfg allows of each requirement and each host library."""

from configparser import ConfigParser

config = ConfigParser()
config.read("setup.cfg")
extras = config["options.extras_require"]
lists = [
    config["options"]["install_requires"],
    *map(extras.get, ("plots", "progress", "dask", "optuna")),
]
print(*" ".join(lists).replace(">=", "==").split(), sep="\n")
