// One motherboard's clock: its master clock, its time, and the pulse per second (PPS).
#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <mutex>
#include <optional>
#include <string>

// Seconds. A double would round the date by a sample.
using Seconds = long double;

// The host's date, which is the simulator's clock too.
inline Seconds host_time()
{
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    return std::chrono::duration<Seconds>(now).count();
}

class Board
{
public:
    Board(size_t index, double master_clock, bool has_pps)
        : _own_phase(0.1 + 0.23 * index), _has_pps(has_pps), _master_clock(master_clock),
          _zero(host_time() - 0.1 * index)
    {
    }

    // The host's time at which this board's was zero.
    Seconds zero()
    {
        std::lock_guard lock(_mutex);
        return latched_zero();
    }

    Seconds now() { return host_time() - zero(); }

    void set_now(Seconds time)
    {
        std::lock_guard lock(_mutex);
        _zero = host_time() - time;
        _next.reset();
    }

    Seconds at_last_pps()
    {
        std::lock_guard lock(_mutex);
        return hears_pps() ? last_edge() - latched_zero() : 0;
    }

    void set_at_next_pps(Seconds time)
    {
        std::lock_guard lock(_mutex);
        if (hears_pps())
            _next = {last_edge() + 1, time};
    }

    void set_time_source(const std::string& source)
    {
        std::lock_guard lock(_mutex);
        _is_internal = source == "internal";
    }

    double master_clock()
    {
        std::lock_guard lock(_mutex);
        return _master_clock;
    }

    // The time is a count of ticks, so in seconds it jumps.
    void set_master_clock(double hertz)
    {
        std::lock_guard lock(_mutex);
        const Seconds host = host_time();
        _zero = host - (host - latched_zero()) * _master_clock / hertz;
        _master_clock = hertz;
    }

private:
    struct Latch
    {
        Seconds edge, time;
    };

    bool hears_pps() const { return _is_internal || _has_pps; }

    // An external pulse comes on the host's whole seconds, and an internal one when it likes.
    Seconds last_edge() const
    {
        const Seconds phase = _is_internal ? _own_phase : 0;
        return std::floor(host_time() - phase) + phase;
    }

    Seconds latched_zero()
    {
        if (_next && host_time() >= _next->edge) {
            _zero = _next->edge - _next->time;
            _next.reset();
        }
        return _zero;
    }

    const Seconds _own_phase;
    const bool _has_pps;
    std::mutex _mutex;
    double _master_clock;
    bool _is_internal = true;
    Seconds _zero;
    std::optional<Latch> _next;
};
