id: ceus_ip_gateway
label: CEUS IP Gateway
category: '[gr-ceus]/Carry Data'
flags: [python]

parameters:
-   id: n_users
    label: Users
    dtype: int
    default: '20'
-   id: networks
    label: Networks
    dtype: string
    default: 10.77.0.0/16, fd77:ce05::/64
-   id: mtu
    label: MTU (bytes)
    hide: part
    dtype: int
    default: '1500'
-   id: lifetime
    label: Lifetime (s)
    hide: part
    dtype: real
    default: '1.0'
-   id: namespace
    label: Namespace
    hide: part
    dtype: string
    default: ''

inputs:
-   domain: message
    id: uplink

outputs:
-   domain: message
    id: payload
-   domain: message
    id: status
    optional: true

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.ip_gateway(
            n_users=${n_users},
            networks=${networks},
            mtu=${mtu},
            lifetime=${lifetime},
            namespace=${namespace},
        )

documentation: |-
    The base station's network interface, for IPv4 and IPv6. Each packet goes to the user who has
    its address. The device, its addresses and its routes exist while the flowgraph runs, which
    needs Linux and the rights of root.

    Inputs
      uplink: the users' packets, from the uplink port of a CEUS Feedback Source.
    Outputs
      payload: for a transmitter.
      status: the packets offered and delivered, and those refused, by their cause.

    Parameters
      Users: It serves ids from 0 up to one less than this.
      Networks: One of IPv4, one of IPv6, or both. The base station has the first address in each,
        user 0 the second, and so on. The same at both ends.
      MTU: The largest packet. The same at both ends.
      Lifetime: A packet that has found no way to its user by then is dropped.
      Namespace: The network namespace for the device, as `ip netns` names it. Empty: the program's
        own.
file_format: 1

asserts:
- ${ 1 <= n_users <= 16384 }
- ${ 1280 <= mtu <= 9000 }
- ${ 0.01 <= lifetime <= 3600 }
