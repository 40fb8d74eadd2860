// Records, type descriptions and composite keys: whatever decodes must survive another round trip.
// Chance would seldom hit on a field's tag, so each input also serves as edits to valid bytes.
#include <shmtx/shmtx.hpp>

#include "fuzz.hpp"
#include "runtime/types/evolution.hpp"

namespace shmtx::detail {
namespace {

using fuzz::insist;

enum class Colour : std::uint8_t { red, green };

struct Everything {
  bool flag = true;
  char letter = 'a';
  std::int16_t small = -300;
  std::uint64_t large = 1U << 20;
  float ratio = 0.5F;
  double amount = 2.25;
  Colour colour = Colour::green;
  std::string text = "text";
  Ref<int> ref;
  Queue<int> queue;
  std::chrono::milliseconds pause{5};
  std::chrono::sys_seconds time;
  std::chrono::year_month_day date{};
  std::vector<std::uint8_t> bytes{1, 2};
  std::vector<bool> bits{true, false};
  std::array<std::int32_t, 2> corners{};
  std::optional<std::string> note = "note";
  std::map<std::string, std::int32_t> counts{{"a", 1}, {"b", -1}};
  std::tuple<std::int8_t, std::pair<bool, std::string>> parts;
  std::vector<Everything> children;
};
SHMTX_RECORD(Everything, flag, letter, small, large, ratio, amount, colour, text, ref, queue, pause,
             time, date, bytes, bits, corners, note, counts, parts, children);

/// What an older program knows of it.
struct Fewer {
  std::uint32_t large = 0;
  std::vector<Fewer> children;
  std::map<std::string, std::int8_t> counts;
};
SHMTX_RECORD(Fewer, large, children, counts);

using CompositeKey = std::tuple<std::int8_t, std::string, Colour, std::array<std::uint8_t, 2>,
                                std::pair<std::chrono::sys_seconds, std::string>>;

template <class T>
std::string encoded(const T& value) {
  return std::string{Encoded<T>{value}.bytes()};
}

template <class T>
std::optional<T> decoded(std::string_view bytes) {
  RecordReader in{bytes};
  T value{};
  read_field(in, value);
  if (in.failed()) return std::nullopt;
  return value;
}

template <class T>
const TypeDescription& description_of() {
  static const TypeDescription type = describe_handle<Map<CompositeKey, T>>(true);
  return type;
}

const std::string& sample_record() {
  static const std::string bytes = encoded(Everything{.children = {Everything{}}});
  return bytes;
}

/// Each three bytes of `edits` are a position and the byte to put there.
std::string edited(std::string bytes, std::string_view edits) {
  for (; edits.size() >= 3; edits.remove_prefix(3)) {
    const std::size_t at = std::size_t{static_cast<unsigned char>(edits[0])} << 8 |
                           static_cast<unsigned char>(edits[1]);
    bytes[at % bytes.size()] = edits[2];
  }
  return bytes;
}

template <class T>
void try_record(std::string_view stored) {
  std::optional<T> value = decoded<T>(stored);
  if (!value) {
    explain_misfit(stored, description_of<Everything>(), description_of<T>());
    return;
  }
  const std::string before = encoded(*value);
  const std::optional<T> again = decoded<T>(before);
  insist(again && encoded(*again) == before);

  // An update must read back as what the program stored, whatever else it keeps.
  value->large ^= 1;
  std::ranges::reverse(value->children);
  const std::string after = encoded(*value);
  RecordWriter whole;
  keep_unknown_fields(stored, before, after, whole);
  const std::optional<T> updated = decoded<T>(whole.bytes());
  insist(updated && encoded(*updated) == after);
}

void try_description(std::string_view bytes) {
  const std::optional<TypeDescription> type = decode_description(bytes);
  if (!type) return;
  insist(decode_description(encode_description(*type)) == type);
  // This also joins it with the program's type, and puts both into words.
  explain_misfit(sample_record(), *type, description_of<Fewer>());
}

void try_key(std::string_view bytes) {
  try {
    const CompositeKey key = Key<CompositeKey>::decode(bytes);
    insist(Key<CompositeKey>::decode(Key<CompositeKey>{key}.bytes()) == key);
  } catch (const Error& error) {
    insist(error.code() == Errc::corrupt);
  }
}

void try_everything(std::string_view input) {
  static const std::string description = encode_description(description_of<Everything>());
  for (const std::string& record : {std::string{input}, edited(sample_record(), input)}) {
    try_record<Everything>(record);
    try_record<Fewer>(record);
  }
  try_description(input);
  try_description(edited(description, input));
  try_key(input);
}

}  // namespace
}  // namespace shmtx::detail

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  shmtx::detail::try_everything({reinterpret_cast<const char*>(data), size});
  return 0;
}
