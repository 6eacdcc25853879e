"""Who has which address. The base station has a network's first, and user k the (k + 2)nd."""

from ipaddress import IPv4Network, IPv6Network, ip_network

DEFAULT_NETWORKS = "10.77.0.0/16, fd77:ce05::/64"
STATION = -1
"""In place of a user's id."""

_FIRST_USER = 2
_SHORTEST_PREFIX = 8  # a route to more than that would take the default route's traffic


def _network(text: str) -> IPv4Network | IPv6Network:
    try:
        network = ip_network(text)
    except ValueError as error:
        raise ValueError(f"networks must be like {DEFAULT_NETWORKS}, but {error}") from None
    if network.prefixlen < _SHORTEST_PREFIX or network.is_loopback or network.is_multicast:
        raise ValueError(f"networks cannot have {network}, which the host needs for other things")
    return network


class AddressPlan:
    """`networks` is text with one network for IPv4, one for IPv6, or both."""

    def __init__(self, networks: str = DEFAULT_NETWORKS) -> None:
        self.networks = [_network(each) for each in str(networks).replace(",", " ").split()]
        self._starts = {x.max_prefixlen // 8: int(x.network_address) for x in self.networks}
        if not self.networks or len(self._starts) < len(self.networks):
            raise ValueError(
                f"networks must be one of IPv4, one of IPv6, or both; got {networks!r}"
            )

    def interfaces(self, user: int) -> list[str]:
        """Its address in each network, with the length of the prefix."""
        for network in self.networks:
            if _FIRST_USER + user >= network.num_addresses - 1:
                raise ValueError(f"the network {network} is too small to hold user {user}")
        return [f"{each[_FIRST_USER + user]}/{each.prefixlen}" for each in self.networks]

    def addresses(self, user: int) -> list[str]:
        return [each.partition("/")[0] for each in self.interfaces(user)]

    def user_at(self, address: bytes) -> int | None:
        """The id that a packet's address stands for. It may be one that nobody has."""
        start = self._starts.get(len(address))
        return None if start is None else int.from_bytes(address, "big") - start - _FIRST_USER
