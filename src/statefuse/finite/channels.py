"""Channels: the parts of a symbol, such as input and output, that nodes can read one by one."""

from collections.abc import Collection, Mapping, Sequence

from ..errors import InputError, under
from ..names import as_name, described, listed, unknown

ChannelValues = Mapping[str, Mapping[str, str]]


def split_at_slash(observable: Sequence[str]) -> dict[str, dict[str, str]]:
    """The channels `input` and `output` if every symbol reads `in/out`, and otherwise none."""
    channels: dict[str, dict[str, str]] = {"input": {}, "output": {}}
    for symbol in observable:
        before, _, after = symbol.partition("/")
        if not before.strip() or not after.strip():
            return {}
        channels["input"][symbol] = before.strip()
        channels["output"][symbol] = after.strip()
    return channels if observable else {}


def checked_channels(
    channels: object, symbols: Collection[str], observable: Sequence[str]
) -> dict[str, dict[str, str]]:
    """Check that each channel gives a value to every observable symbol."""
    if not isinstance(channels, Mapping):
        raise InputError(f"channels must be a mapping by name, not {described(channels)}")
    checked = {}
    for channel, given in channels.items():
        with under(channel):
            if not isinstance(given, Mapping):
                raise InputError(f"a channel maps symbols to values; found {described(given)}")
            values = {as_name(k, "symbol"): as_name(v, "value") for k, v in given.items()}
            for symbol in values:
                if symbol not in symbols:
                    with under(symbol):
                        raise unknown("symbol", symbol, symbols)
            if missing := [symbol for symbol in observable if symbol not in values]:
                raise InputError(f"the channel has no value for {listed(missing)}")
            checked[as_name(channel, "channel")] = {symbol: values[symbol] for symbol in observable}
    return checked
