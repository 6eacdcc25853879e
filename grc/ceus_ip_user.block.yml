id: ceus_ip_user
label: CEUS IP User
category: '[gr-ceus]/Carry Data'
flags: [python]

parameters:
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: address
    label: Feedback Address
    dtype: string
    default: tcp://127.0.0.1:5551
-   id: key_file
    label: Key File
    hide: part
    dtype: string
    default: ''
-   id: networks
    label: Networks
    dtype: string
    default: 10.77.0.0/16, fd77:ce05::/64
-   id: mtu
    label: MTU (bytes)
    hide: part
    dtype: int
    default: '1500'
-   id: uplink_rate
    label: Uplink Rate (bit/s)
    hide: part
    dtype: real
    default: '20000000.0'
-   id: namespace
    label: Namespace
    hide: part
    dtype: string
    default: ''

inputs:
-   domain: message
    id: payload

outputs:
-   domain: message
    id: status
    optional: true

templates:
    imports: from gr_ceus import blocks as ceus
    make: |-
        ceus.ip_user(
            user=${user},
            address=${address},
            key_file=${key_file},
            networks=${networks},
            mtu=${mtu},
            uplink_rate=${uplink_rate},
            namespace=${namespace},
        )

documentation: |-
    A user's network interface, for IPv4 and IPv6. Nothing goes up on the air: the host's packets go
    to the base station's feedback address, which needs a key beyond loopback. The device, its
    addresses and its routes exist while the flowgraph runs, which needs Linux and the rights of root.

    Inputs
      payload: from the user's receiver.
    Outputs
      status: the packets delivered and sent, and those refused, by their cause.

    Parameters
      User: The id by which payloads and schedules know the user.
      Feedback Address: The base station's, such as tcp://192.168.1.10:5551, with an IPv6 address in
        brackets, or with a host's name. The default admits only its own host.
      Key File: A file from `gr-ceus keygen`, the same at both ends. Peers without it are refused,
        and the feedback is encrypted. Empty: anyone may connect.
      Networks: One of IPv4, one of IPv6, or both. The base station has the first address in each,
        user 0 the second, and so on. The same at both ends.
      MTU: The largest packet. The same at both ends.
      Uplink Rate: The most that it sends back, so that an upload leaves the base station time for
        the air.
      Namespace: The network namespace for the device, as `ip netns` names it. Empty: the program's
        own.
file_format: 1

asserts:
- ${ 0 <= user <= 65534 }
- ${ 1280 <= mtu <= 9000 }
- ${ uplink_rate >= 10000 }
