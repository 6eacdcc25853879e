// Sockets to the simulator, in the wire format of GNU Radio's ZMQ stream blocks.
#pragma once

#include "board.hpp"
#include <uhd/exception.hpp>
#include <zmq.h>
#include <atomic>
#include <complex>
#include <cstring>
#include <memory>
#include <vector>

using Sample = std::complex<float>;

struct Channel
{
    std::shared_ptr<Board> board;
    std::shared_ptr<std::atomic<float>> factor; // of the amplitude; 1 at the usual gain
};

inline Sample clipped(Sample sample)
{
    return {std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f)};
}

// It takes a port and no host, so it cannot leave the loopback interface.
class AirSocket
{
public:
    AirSocket(int kind, int port) : _context(zmq_ctx_new()), _socket(zmq_socket(_context, kind))
    {
        const int linger = 0, patience_ms = 20;
        zmq_setsockopt(_socket, ZMQ_LINGER, &linger, sizeof linger);
        zmq_setsockopt(_socket, ZMQ_RCVTIMEO, &patience_ms, sizeof patience_ms);
        const std::string address = "tcp://127.0.0.1:" + std::to_string(port);
        if ((kind == ZMQ_PUSH ? zmq_bind : zmq_connect)(_socket, address.c_str())) {
            const std::string cause = zmq_strerror(zmq_errno());
            close();
            throw uhd::io_error("the virtual USRP cannot use " + address + ": " + cause);
        }
    }

    AirSocket(const AirSocket&) = delete;
    ~AirSocket() { close(); }

    // A radio transmits whether or not anyone listens.
    void send(const std::string& message)
    {
        zmq_send(_socket, message.data(), message.size(), ZMQ_DONTWAIT);
    }

    // Empty if nothing comes for a moment.
    std::vector<Sample> receive()
    {
        zmq_msg_t message;
        zmq_msg_init(&message);
        const int size = std::max(zmq_msg_recv(&message, _socket, 0), 0);
        std::vector<Sample> samples(size / sizeof(Sample));
        std::memcpy(samples.data(), zmq_msg_data(&message), samples.size() * sizeof(Sample));
        zmq_msg_close(&message);
        return samples;
    }

private:
    void close()
    {
        zmq_close(_socket);
        zmq_ctx_term(_context);
    }

    void *_context, *_socket;
};

// The header of a message of `count` samples. With `start`, they open a burst at that host time.
inline std::string tag_header(std::optional<Seconds> start, bool ends_burst, uint64_t count)
{
    std::string bytes = "\xf0\x5f\x01";
    const auto little = [&](uint64_t word) {
        for (int shift = 0; shift < 64; shift += 8)
            bytes += char(word >> shift);
    };
    const auto big = [&](uint64_t word, int n_bytes) {
        while (n_bytes--)
            bytes += char(word >> 8 * n_bytes);
    };
    const auto symbol = [&](const std::string& name) {
        big(0x020000 + name.size(), 3);
        bytes += name;
    };
    little(0);
    little(start.has_value() + ends_burst);
    if (start) {
        const double fraction = *start - std::floor(*start);
        uint64_t bits;
        std::memcpy(&bits, &fraction, sizeof bits);
        little(0);
        symbol("tx_time");
        big(0x0c00000002, 5); // a tuple of two,
        big(0x0b, 1), big(uint64_t(*start), 8); // a uint64
        big(0x04, 1), big(bits, 8); // and a double,
        big(0x01, 1); // from no source
    }
    if (ends_burst) {
        little(count - 1);
        symbol("tx_eob");
        big(0x0001, 2); // true, from no source
    }
    return bytes;
}
