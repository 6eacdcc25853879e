"""IP packets, addresses, TUN devices and network namespaces. Nothing below this knows IP."""
