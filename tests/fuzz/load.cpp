// The readers of `shmtx load`. They may only refuse input, and whatever they take must come back
// the same from its JSON. Chance would seldom hit on a format, so each input also serves as edits
// to a sample of each.
#include "admin/dump/load.hpp"

#include "edits.hpp"
#include "fuzz.hpp"
#include "runtime/memory/ids.hpp"

namespace shmtx::detail::dump {
namespace {

using fuzz::insist;

constexpr std::array<std::string_view, 5> samples{
    R"({"shmtx_dump":1,"table":1050}
{"object":"1040.7","name":"p","type":{"is":"plain","size":2,"alignment":1},"value":{"hex":"00ff"}}
{"object":"1041.7","type":{"is":"ref"},"tag":"3c000008","value":{"ref":"1040.7"}}
{"object":"1042.7","name":"s","type":{"is":"Set","of":[{"is":"tuple","of":[{"is":"int","size":2},{"is":"string"}]}]}}
{"object":"1043.7","type":{"is":"Queue","of":[{"is":"float","size":4}]}}
{"name":"s","key":[-1,"\u0000"]}
{"object":"1043.7","value":"NaN:7fc00001"}
{"end":true})",
    R"({"shmtx_dump":1,"table":1041}
{"object":"1040.7","name":"m","type":{"is":"Map","of":[{"is":"uint","size":1},{"is":"record","of":[{"field":"d","is":"date"},{"field":"b","is":"array","size":1,"of":[{"is":"char","size":1}]},{"field":"m","is":"dictionary","of":[{"is":"string"},{"is":"optional","of":[{"is":"enclosing_record"}]}]}]}]}}
{"name":"m","key":1,"value":{"d":"2024-02-29","b":{"hex":"61"},"m":{"a":null,"b":{"m":[["c",{}]]}}}}
{"end":true})",
    R"([{"id":1,"a":[1,2.5e3,null],"b":{"c":"\ud83d\ude00"}},
{"id":-2,"b":null,"d":true}])",
    "VERSION=3\nformat=bytevalue\ndatabase=a\nintegerkey=1\ndupsort=1\nHEADER=END\n 01000000\n 00\n"
    "DATA=END\nVERSION=3\ntype=recno\nHEADER=END\n \n 61\nDATA=END\n",
    "VERSION=3\r\nformat=print\r\nmapsize=1\r\nduplicates=1\r\nHEADER=END\r\n k\r\n a\\00\r\n k\r\n"
    " \\c3\\a9\r\nDATA=END\r\n"};

class RoundTrips : public Target {
 public:
  void add_objects(std::uint32_t table_top, ObjectSource next) override {
    while (const DumpedObject* object = next()) {
      insist(raw(index_of(object->id)) < table_top);
      insist(object->bytes.size() == object->shape.stored.header.size);
      add_container({}, object->shape);
      if (!object->shape.is_container()) try_element(object->shape.type, object->bytes);
    }
  }

  ObjectId add_container(const std::string& /*name*/, const Shape& shape) override {
    insist(decode_description(encode_description(shape.type)) == shape.type);
    insist(TypeTag{shape.stored.header, shape.stored.header.size}.is_valid());
    return ObjectId{1};
  }

  bool add_entry(ObjectId /*container*/, const Shape& shape, Raw key, Raw value) override {
    if (shape.has_keys()) round_trip(append_key_json, key_from_json, shape.key(), key);
    if (shape.type.sort != Sort::set) try_element(shape.element(), value);
    return true;
  }

 private:
  void try_element(const TypeDescription& type, Raw bytes) {
    round_trip(append_element_json, element_from_json, type, bytes);
  }

  /// An exception here would pass for a refusal of the input.
  void round_trip(auto to_json, auto from_json, const TypeDescription& type, Raw bytes) {
    try {
      std::string json;
      to_json(json, type, bytes, *this);
      insist(std::ranges::none_of(json, [](unsigned char byte) { return byte < 0x20; }));
      std::string again;
      from_json(again, type, parser_.parse(json), *this);
      insist(again == bytes);
    } catch (const Error&) {
      insist(false);
    }
  }

  JsonParser parser_;
};

/// Whether it was taken. The text arrives in small pieces, as from a pipe.
bool try_to_load(std::string_view text, bool with_key) {
  const auto source = [&](std::span<char> room) {
    const std::size_t size = text.copy(room.data(), std::min<std::size_t>(room.size(), 401));
    text.remove_prefix(size);
    return size;
  };
  RoundTrips target;
  try {
    read_input(source, "input", with_key ? LoadOptions{"name", "id"} : LoadOptions{}, target);
    return true;
  } catch (const Error& error) {
    insist(error.code() == Errc::misuse || error.code() == Errc::limit_exceeded ||
           error.code() == Errc::incompatible);
    insist(std::ranges::none_of(Raw{error.what()}, [](unsigned char byte) { return byte < 0x20; }));
    return false;
  }
}

void try_everything(std::string_view input) {
  try_to_load(input, true);
  if (input.empty()) {
    for (const std::string_view sample : samples) insist(try_to_load(sample, sample[0] == '['));
    return;
  }
  const std::string_view sample = samples[static_cast<unsigned char>(input[0]) % samples.size()];
  try_to_load(fuzz::edited(std::string{sample}, input.substr(1)), sample[0] == '[');
}

}  // namespace
}  // namespace shmtx::detail::dump

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  shmtx::detail::dump::try_everything({reinterpret_cast<const char*>(data), size});
  return 0;
}
