// A USRP for UHD, known as type=virtual. It fills the property tree that multi_usrp reads.
#include "receive.hpp"
#include <uhd/device.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <map>

namespace {

using Names = std::vector<std::string>;
using uhd::fs_path;
using uhd::meta_range_t;
using uhd::usrp::subdev_spec_t;

struct Model
{
    size_t n_channels;
    double master_clock;
    double discarding; // the time for a late packet, over its length
    double most_tx_gain, most_rx_gain; // dB
};

// A networked radio discards a sample on each clock, and takes two more for a packet of 364.
constexpr double AT_ONCE = 0, AS_IF_SENT = 1 + 2 / 364.0;
const std::map<std::string, Model> MODELS = {{"b210", {2, 16e6, AT_ONCE, 89.75, 76}},
    {"x310", {2, 200e6, AS_IF_SENT, 31.5, 37.5}},
    {"n310", {4, 125e6, AS_IF_SENT, 65, 75}},
    {"n320", {2, 245.76e6, AS_IF_SENT, 60, 60}},
    {"x410", {4, 245.76e6, AS_IF_SENT, 60, 60}}};
constexpr double B210_FASTEST_CLOCK = 61.44e6; // shared among the channels in use
constexpr double LARGEST_DIVIDER = 1024;
constexpr double HEADROOM_DB = 20; // from the simulator's level to the greatest transmit gain

class VirtualUsrp : public uhd::device
{
public:
    explicit VirtualUsrp(const uhd::device_addr_t& address)
        : _address(address), _name(address.get("model", "n310"))
    {
        if (!MODELS.count(_name))
            throw uhd::value_error(
                "the virtual USRP's model must be b210, x310, n310, n320 or x410");
        _type = USRP;
        _tree = uhd::property_tree::make();
        constant<std::string>("/name", "Virtual USRP");
        const size_t n_boards = is_b210() ? 1 : std::clamp(address.cast<int>("boards", 1), 1, 32);
        for (size_t index = 0; index < n_boards; index++)
            add_board(index);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& arguments) override
    {
        return std::make_shared<Transmitter>(TransmitPath{open_channels("tx", arguments),
            _events,
            [rate = _rate] { return rate->load(); },
            _address.cast<int>("port", 5550),
            std::max<size_t>(_address.cast<size_t>("buffer", 65536), 4),
            _address.cast<double>("transit", 0),
            MODELS.at(_name).discarding});
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& arguments) override
    {
        return std::make_shared<Receiver>(open_channels("rx", arguments),
            _address.cast<int>("port", 5560) + _address.cast<int>("user", 0),
            _address.cast<size_t>("buffer", 131072));
    }

    bool recv_async_msg(Event& event, double timeout) override
    {
        return _events->take(event, timeout);
    }

private:
    bool is_b210() const { return _name == "b210"; }

    template <typename T>
    uhd::property<T>& constant(const fs_path& path, const T& value)
    {
        return _tree->create<T>(path).set(value);
    }

    void add_board(size_t index)
    {
        const auto lacks = [&](const char* key) { return _address.cast<int>(key, -1) == int(index); };
        const Model model = MODELS.at(_name);
        const double master_clock = _address.cast<double>("master_clock_rate", model.master_clock);
        const auto board = std::make_shared<Board>(index, master_clock, !lacks("no_pps"));
        _is_clock_chosen = _address.has_key("master_clock_rate");
        const fs_path root = fs_path("/mboards") / index;
        _boards.push_back(board);
        constant<std::string>(root / "name", _name);
        constant(root / "eeprom", uhd::usrp::mboard_eeprom_t());
        _tree->create<double>(root / "tick_rate")
            .set_publisher([=] { return board->master_clock(); })
            .add_coerced_subscriber([=](double hertz) {
                _is_clock_chosen = true;
                board->set_master_clock(hertz);
            });
        _tree->create<uhd::time_spec_t>(root / "time/now")
            .set_publisher([=] { return time_spec(board->now()); })
            .add_coerced_subscriber([=](const auto& time) { board->set_now(seconds(time)); });
        _tree->create<uhd::time_spec_t>(root / "time/pps")
            .set_publisher([=] { return time_spec(board->at_last_pps()); })
            .add_coerced_subscriber([=](const auto& at) { board->set_at_next_pps(seconds(at)); });
        constant(root / "time/cmd", uhd::time_spec_t(0.0));
        for (const char* source : {"clock_source", "time_source"})
            constant<Names>(root / source / "options", {"internal", "external", "gpsdo"});
        constant<std::string>(root / "time_source/value", "internal")
            .add_coerced_subscriber([=](const auto& source) { board->set_time_source(source); });
        auto* clock = &constant<std::string>(root / "clock_source/value", "internal");
        _tree->create<uhd::sensor_value_t>(root / "sensors/ref_locked")
            .set_publisher([clock, has_reference = !lacks("no_reference")] {
                const bool is_locked = has_reference || clock->get() == "internal";
                return uhd::sensor_value_t("Ref", is_locked, "locked", "unlocked");
            });
        for (const std::string side : {"tx", "rx"}) {
            subdev_spec_t all;
            for (size_t channel = 0; channel < model.n_channels; channel++) {
                all.push_back({"A", std::to_string(channel)});
                add_channel(root, side, channel);
            }
            constant(root / (side + "_subdev_spec"), all);
            constant(root / (side + "_codecs/A/gains"), 0);
        }
    }

    void add_channel(const fs_path& root, const std::string& side, size_t channel)
    {
        const fs_path dsp = root / (side + "_dsps") / channel;
        _tree->create<double>(dsp / "rate/value")
            .set_publisher([this] { return _rate->load(); })
            .add_coerced_subscriber([this](double rate) { set_rate(rate); });
        constant(dsp / "rate/range", meta_range_t(1e5, 2.5e8));
        const auto reach = [board = _boards.back()] {
            return meta_range_t(-board->master_clock() / 2, board->master_clock() / 2);
        };
        _tree->create<double>(dsp / "freq/value")
            .set_coercer([=](double hertz) { return reach().clip(hertz); })
            .set(0.0);
        _tree->create<meta_range_t>(dsp / "freq/range").set_publisher(reach);
        const fs_path front = root / "dboards/A" / (side + "_frontends") / channel;
        constant<std::string>(front / "name", "virtual");
        constant(front / "sensors", 0);
        constant(front / "use_lo_offset", false);
        const bool is_coarse = _address.cast<int>("coarse_lo", -1) == int(channel);
        _tree->create<double>(front / "freq/value")
            .set_coercer([=](double hertz) { return is_coarse ? 1e3 * std::round(hertz / 1e3) : hertz; })
            .set(1e9);
        constant(front / "freq/range", meta_range_t(1e7, 6e9));
        constant(front / "bandwidth/value", 56e6);
        constant(front / "bandwidth/range", meta_range_t(2e5, 1e8));
        const Model model = MODELS.at(_name);
        const double most = side == "tx" ? model.most_tx_gain : model.most_rx_gain;
        const double usual = side == "tx" ? most - HEADROOM_DB : most / 2;
        const auto factor = _factors[front] = std::make_shared<std::atomic<float>>(1);
        constant(front / "gains/PGA/value", usual).add_coerced_subscriber([=](double db) {
            *factor = std::pow(10, (db - usual) / 20);
        });
        constant(front / "gains/PGA/range", meta_range_t(0, most, 0.25));
        constant<std::string>(front / "antenna/value", "TX/RX");
        constant<Names>(front / "antenna/options", {"TX/RX", "RX2"});
    }

    // A B210's master clock is 1, 4, 8 or more times the rate. The others divide theirs by a whole number.
    void set_rate(double asked)
    {
        if (is_b210() && !_is_clock_chosen) {
            const double room = std::max(B210_FASTEST_CLOCK / _n_streaming / asked, 1.0);
            const double times = room < 4 ? 1 : std::exp2(std::floor(std::log2(room)));
            _boards[0]->set_master_clock(asked * times);
        }
        const double clock = _boards[0]->master_clock();
        *_rate = clock / std::clamp(std::round(clock / asked), 1.0, LARGEST_DIVIDER);
    }

    // Only now does a B210 learn how many will stream.
    std::vector<Channel> open_channels(const std::string& side, const uhd::stream_args_t& arguments)
    {
        if (arguments.cpu_format != "fc32")
            throw uhd::value_error("the virtual USRP takes only fc32 samples");
        std::vector<Channel> all, chosen;
        for (size_t index = 0; index < _boards.size(); index++) {
            const fs_path root = fs_path("/mboards") / index;
            const fs_path fronts = root / "dboards/A" / (side + "_frontends");
            for (auto& each : _tree->access<subdev_spec_t>(root / (side + "_subdev_spec")).get())
                all.push_back({_boards[index], _factors.at(fronts / each.sd_name)});
        }
        for (size_t channel : arguments.channels) {
            if (channel >= all.size())
                throw uhd::key_error("Invalid " + std::string(side == "tx" ? "TX" : "RX")
                                     + " channel: " + std::to_string(channel));
            chosen.push_back(all[channel]);
        }
        if (chosen.empty())
            chosen.push_back(all.at(0));
        _n_streaming = chosen.size();
        set_rate(*_rate);
        return chosen;
    }

    const uhd::device_addr_t _address;
    const std::string _name;
    const std::shared_ptr<Events> _events = std::make_shared<Events>();
    const std::shared_ptr<std::atomic<double>> _rate = std::make_shared<std::atomic<double>>(1e6);
    std::vector<std::shared_ptr<Board>> _boards;
    std::map<std::string, std::shared_ptr<std::atomic<float>>> _factors; // by front end
    size_t _n_streaming = 1;
    bool _is_clock_chosen = false;
};

// It answers only to its own type, to which no other driver answers or searches.
uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    return hint.get("type", "") == "virtual" ? uhd::device_addrs_t{hint} : uhd::device_addrs_t{};
}

uhd::device::sptr make(const uhd::device_addr_t& address)
{
    return std::make_shared<VirtualUsrp>(address);
}

const bool is_registered = (uhd::device::register_device(find, make, uhd::device::USRP), true);

} // namespace
