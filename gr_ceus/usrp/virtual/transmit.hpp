// The transmit side: a finite buffer, timed bursts, and news of those that are late or run dry.
#pragma once

#include "air.hpp"
#include <uhd/stream.hpp>
#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <thread>

using Event = uhd::async_metadata_t;

inline uhd::time_spec_t time_spec(Seconds time)
{
    return {int64_t(std::floor(time)), double(time - std::floor(time))};
}

inline Seconds seconds(const uhd::time_spec_t& time)
{
    return Seconds(time.get_full_secs()) + time.get_frac_secs();
}

// A radio tells of something only once it has happened, which is often long after `send`.
class Events
{
public:
    void add(const Event& event, Seconds due)
    {
        std::lock_guard lock(_mutex);
        while (_queue.size() >= 1000 && next_due() < host_time()) // as UHD does if nobody asks
            _queue.erase(_queue.begin());
        _queue.emplace(due, event);
        _added.notify_one();
    }

    bool take(Event& event, double timeout)
    {
        std::unique_lock lock(_mutex);
        const Seconds give_up_at = host_time() + timeout;
        for (Seconds now = host_time(); next_due() > now; now = host_time()) {
            if (now >= give_up_at)
                return false;
            const double wait = std::min(next_due(), give_up_at) - now;
            _added.wait_for(lock, std::chrono::duration<double>(wait));
        }
        event = _queue.begin()->second;
        _queue.erase(_queue.begin());
        return true;
    }

private:
    Seconds next_due() const { return _queue.empty() ? INFINITY : _queue.begin()->first; }

    std::mutex _mutex;
    std::condition_variable _added;
    std::multimap<Seconds, Event> _queue; // by the host's time
};

struct TransmitPath
{
    std::vector<Channel> channels;
    std::shared_ptr<Events> events;
    std::function<double()> rate;
    int port;
    size_t buffer; // samples
    double transit; // seconds from the host to the radio
    double discarding; // the time for a late packet, over its length
};

class Transmitter : public uhd::tx_streamer
{
public:
    explicit Transmitter(TransmitPath path) : _path(std::move(path)), _air(ZMQ_PUSH, _path.port) {}

    size_t get_num_channels() const override { return _path.channels.size(); }
    size_t get_max_num_samps() const override { return std::min(PACKET, _path.buffer / 4); }

    bool recv_async_msg(Event& event, double timeout) override
    {
        return _path.events->take(event, timeout);
    }

    size_t send(const buffs_type& buffers,
        size_t count,
        const uhd::tx_metadata_t& metadata,
        double timeout) override
    {
        const Seconds give_up_at = host_time() + timeout;
        if (metadata.start_of_burst)
            _is_on_air = _is_timed = false;
        if (metadata.has_time_spec && !_is_timed)
            _next = _path.channels[0].board->zero() + seconds(metadata.time_spec), _is_timed = true;
        size_t sent = 0;
        while (sent < count) {
            const size_t length = std::min(get_max_num_samps(), count - sent);
            if (!wait_for_room(length, give_up_at))
                return sent;
            play(buffers, sent, length, metadata.end_of_burst && sent + length == count);
            sent += length;
        }
        if (metadata.end_of_burst)
            _is_on_air = _is_timed = false;
        return sent;
    }

private:
    static constexpr size_t PACKET = 8192; // samples
    static constexpr Seconds TO_THE_AIR = 0.002; // for the simulator to get what was just in time

    struct Packet
    {
        Seconds end;
        size_t length;
    };

    bool wait_for_room(size_t length, Seconds give_up_at)
    {
        while (_buffered + length > _path.buffer) {
            const Packet oldest = _packets.front();
            const Seconds wait = std::min(oldest.end, give_up_at) - host_time();
            std::this_thread::sleep_for(std::chrono::duration<Seconds>(wait));
            if (oldest.end > std::max(give_up_at, host_time()))
                return false;
            _buffered -= oldest.length;
            _packets.pop_front();
        }
        return true;
    }

    void play(const buffs_type& buffers, size_t first, size_t length, bool ends_burst)
    {
        const Seconds period = 1 / Seconds(_path.rate()), arrival = host_time() + _path.transit;
        const Seconds earliest = std::max(arrival, _free_at - period / 2);
        bool is_late = _next < earliest;
        if (is_late && _is_on_air)
            tell(Event::EVENT_CODE_UNDERFLOW, _next);
        if (!_is_timed && (is_late || !_is_on_air))
            _next = std::max(arrival, _free_at), is_late = _is_on_air = false;
        const Seconds start = _next;
        _next += length * period;
        if (is_late) {
            tell(Event::EVENT_CODE_TIME_ERROR, earliest);
            _free_at = std::max(arrival, _free_at) + _path.discarding * length * period;
        } else {
            const auto opens = _is_on_air ? std::nullopt : std::optional(start + TO_THE_AIR);
            _air.send(tag_header(opens, ends_burst, length) + converted(buffers, first, length));
            _free_at = _next;
            if (ends_burst)
                tell(Event::EVENT_CODE_BURST_ACK, _next);
        }
        _packets.push_back({_free_at, length});
        _buffered += length;
        _is_on_air = !is_late;
    }

    // Interleaved, and clipped by the converter and by the amplifier. A board on another time than
    // the first is silent.
    std::string converted(const buffs_type& buffers, size_t first, size_t length) const
    {
        const size_t n_channels = get_num_channels();
        std::vector<Sample> vectors(length * n_channels);
        for (size_t channel = 0; channel < n_channels; channel++) {
            if (std::abs(_path.channels[channel].board->zero() - _path.channels[0].board->zero()) > 1e-6)
                continue;
            const Sample* samples = static_cast<const Sample*>(buffers[channel]) + first;
            const float factor = *_path.channels[channel].factor;
            for (size_t n = 0; n < length; n++)
                vectors[n * n_channels + channel] = clipped(factor * clipped(samples[n]));
        }
        return {reinterpret_cast<const char*>(vectors.data()), vectors.size() * sizeof(Sample)};
    }

    void tell(Event::event_code_t code, Seconds at)
    {
        for (size_t channel = 0; channel < get_num_channels(); channel++)
            _path.events->add(
                {channel, true, time_spec(at - _path.channels[0].board->zero()), code, {}}, at);
    }

    const TransmitPath _path;
    AirSocket _air;
    std::deque<Packet> _packets;
    size_t _buffered = 0;
    Seconds _next = 0, _free_at = 0; // host times: of the next sample, and after the last one
    bool _is_timed = false, _is_on_air = false; // of the present burst
};
