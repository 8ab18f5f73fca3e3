"""Reading a flight log: our own CSV, NanoBench's, PX4's ULog or ArduPilot's DataFlash."""

from fastrack_gym.extras import require
from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.readers.ardupilot import read_dataflash
from fastrack_gym.fitting.readers.px4 import read_ulog
from fastrack_gym.fitting.readers.text import read_csv
from shields.files import PathLike, existing, read_text

MAX_TEXT_BYTES = 100_000_000
MAX_BINARY_BYTES = 2_000_000_000

_ONBOARD = {b"ULog\x01\x12\x35": ("pyulog", read_ulog), b"\xa3\x95": ("pymavlink", read_dataflash)}
_REFUSED = {
    (b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"BZh9", b"7z\xbc\xaf"): "is compressed; unpack it",
    (b"ULogEnc",): "is an encrypted ULog; decrypt it",
    (b"FMT,",): "is a DataFlash log as text; give the .bin file that it was made from",
    (b"#ROSBAG", b"\x89MCAP", b"SQLite format"): "is a ROS bag; export it as CSV",
}


def read_log(path: PathLike, command: str | None = None) -> Log:
    """Read a log, whose format is told by its contents.

    Args:
        path: The file.
        command: "velocity" or "attitude". If it is None and the log holds both, a flight
            controller's own log gives its velocities, and a CSV file its attitudes.
    """
    file = existing(path)
    with file.open("rb") as stream:
        head = stream.read(16)
    for start, (module, read) in _ONBOARD.items():
        if head.startswith(start):
            if file.stat().st_size > MAX_BINARY_BYTES:
                raise ValueError(f"{path}: larger than the limit of {MAX_BINARY_BYTES:,} bytes")
            require("logs", module)
            try:
                return read(str(path), command or "velocity")
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from None
    for starts, cause in _REFUSED.items():
        if head.startswith(starts):
            raise ValueError(f"{path} {cause}")
    if file.suffix.lower() in (".ulg", ".bin", ".tlog") and (not head or not head.isascii()):
        raise ValueError(
            f"{path} {'starts like neither' if head else 'is empty, so it is neither'} a PX4 ULog "
            "nor an ArduPilot DataFlash log; give the log from the flight controller's own card"
        )
    text = read_text(path, MAX_TEXT_BYTES)
    try:
        return read_csv(str(path), text, command)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
