// The quick scanner of JSON must agree with nlohmann's parser on all that it takes, and any bytes
// must come back from the JSON that is written for them.
#include "admin/dump/json_scan.hpp"
#include "admin/dump/json_text.hpp"
#include "edits.hpp"
#include "fuzz.hpp"

namespace shmtx::detail::dump {
namespace {

using fuzz::insist;

constexpr std::string_view sample =
    R"({"a":[0,-0,-9223372036854775808,18446744073709551615,1.5e-3,1E+308],"é":{"":null}, )"
    R"("b":[true,false,[],{},"a string of some length, € and 😀"]})";

bool compare_parsers(std::string_view text) {
  std::vector<JsonValue> quick;
  if (!scan_simple_json(text, quick)) return false;
  JsonParser parser;
  const JsonValue* full = &parser.parse_fully(text);
  insist(full->span == quick.size());
  const auto parts = [](const JsonValue& value) {
    return std::tie(value.kind, value.span, value.number, value.text, value.name);
  };
  for (const JsonValue& value : quick) insist(parts(value) == parts(*full++));
  return true;
}

void round_trip(Raw bytes) {
  std::string json;
  append_json_text(json, bytes);
  compare_parsers(json);
  JsonParser parser;
  std::string room;
  insist(parser.parse_fully(json).as_bytes(room) == bytes);
}

void try_everything(std::string_view input) {
  compare_parsers(input);
  insist(compare_parsers(fuzz::edited(std::string{sample}, input)) || !input.empty());
  round_trip(input);
}

}  // namespace
}  // namespace shmtx::detail::dump

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  shmtx::detail::dump::try_everything({reinterpret_cast<const char*>(data), size});
  return 0;
}
