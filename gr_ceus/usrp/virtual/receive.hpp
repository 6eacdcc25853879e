// The receive side: a finite buffer, which overflows if the host does not empty it.
#pragma once

#include "transmit.hpp"

// Too much gain clips. Too little leaves the signal among the converter's steps, of ten true bits.
inline Sample amplified(Sample sample, float factor)
{
    constexpr float STEPS = 512;
    if (factor >= 1)
        return factor > 1 ? clipped(factor * sample) : sample;
    sample *= factor * STEPS;
    return Sample(std::rint(sample.real()), std::rint(sample.imag())) / STEPS;
}

class Receiver : public uhd::rx_streamer
{
public:
    Receiver(const std::vector<Channel>& channels, int port, size_t buffer)
        : _channels(channels), _n_channels(channels.size()), _capacity(buffer * _n_channels),
          _air(ZMQ_PULL, port), _listener([this] { listen(); })
    {
    }

    ~Receiver() override
    {
        _is_closed = true;
        _listener.join();
    }

    size_t get_num_channels() const override { return _n_channels; }
    size_t get_max_num_samps() const override { return 2000; }

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        std::lock_guard lock(_mutex);
        _is_streaming = command.stream_mode != uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        _held.clear();
    }

    size_t recv(const buffs_type& buffers,
        size_t wanted,
        uhd::rx_metadata_t& metadata,
        double timeout,
        bool /* one_packet */) override
    {
        std::unique_lock lock(_mutex);
        const auto has_news = [&] { return _has_overflowed || _held.size() >= _n_channels; };
        metadata.reset();
        if (!_arrived.wait_for(lock, std::chrono::duration<double>(timeout), has_news)) {
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
            return 0;
        }
        metadata.has_time_spec = true;
        metadata.time_spec = time_spec(_channels[0].board->now());
        if (std::exchange(_has_overflowed, false)) {
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
            return 0;
        }
        const size_t count = std::min(wanted, _held.size() / _n_channels);
        auto sample = _held.begin();
        for (size_t n = 0; n < count; n++)
            for (size_t channel = 0; channel < _n_channels; channel++)
                static_cast<Sample*>(buffers[channel])[n] =
                    amplified(*sample++, *_channels[channel].factor);
        _held.erase(_held.begin(), sample);
        return count;
    }

private:
    void listen()
    {
        while (!_is_closed) {
            const std::vector<Sample> samples = _air.receive();
            std::lock_guard lock(_mutex);
            if (!_is_streaming || samples.empty())
                continue;
            if (_held.size() + samples.size() > _capacity)
                _held.clear(), _has_overflowed = true;
            _held.insert(_held.end(), samples.begin(), samples.end());
            _arrived.notify_one();
        }
    }

    const std::vector<Channel> _channels;
    const size_t _n_channels, _capacity;
    AirSocket _air;
    std::mutex _mutex;
    std::condition_variable _arrived;
    std::deque<Sample> _held; // interleaved
    bool _is_streaming = false, _has_overflowed = false;
    std::atomic<bool> _is_closed = false;
    std::thread _listener;
};
