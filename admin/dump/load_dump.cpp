// Reads what `write_dump` writes.
#include <map>

#include "admin/dump/dump.hpp"
#include "admin/dump/json_text.hpp"
#include "admin/dump/load.hpp"
#include "runtime/disk/catalog.hpp"

namespace shmtx::detail::dump {
namespace {

ObjectId id_in(const JsonValue& json) {
  const std::optional<ObjectId> id = id_from_text(json.as(JsonKind::text).text);
  if (!id || generation_of(*id) == 0) json.refuse_as("an id such as \"1040.7\"");
  return *id;
}

class DumpReader {
 public:
  explicit DumpReader(Load& load) : load_(load) {}

  void run(const JsonValue& first) {
    if (const std::uint32_t version = first.at("shmtx_dump").as_uint32(); version != dump_version) {
      fail(Errc::incompatible, "the dump is of version {}, and this shmtx reads {}", version,
           dump_version);
    }
    table_top_ = first.at("table").as_uint32();
    if (table_top_ <= built_in_objects || table_top_ > max_objects) {
      first.at("table").refuse_as("the size of a region's table");
    }
    load_.target.add_objects(table_top_, [this] { return next_object(); });
    for (; line_->find("end") == nullptr; advance()) add_entry();
    if (load_.input.next_json() != nullptr) refuse("there is more after the end of the dump");
  }

 private:
  void advance() {
    line_ = load_.input.next_json();
    if (line_ == nullptr)
      refuse("the dump has been cut short: its last line is not {{\"end\":true}}");
  }

  const DumpedObject* next_object() {
    advance();
    if (line_->find("type") == nullptr) return nullptr;
    line_->allow_only({"object", "name", "type", "tag", "element_tag", "value"});
    const ObjectId id = id_in(line_->at("object"));
    const std::uint32_t least = 1 + (object_ ? raw(index_of(object_->id)) : built_in_objects);
    if (raw(index_of(id)) < least || raw(index_of(id)) >= table_top_) {
      refuse("the object {} is out of order, or outside the table", id_to_text(id));
    }
    DumpedObject& object = object_.emplace(DumpedObject{id, {}, shape_from_json(*line_), {}});
    if (const JsonValue* name = line_->find("name")) {
      if (!ids_.emplace(name->as_bytes(key_), id).second)
        refuse("the name {} is there twice", excerpt(name->as_bytes(key_)));
      object.name = load_.take_name(name->as_bytes(key_));
    }
    if (object.shape.is_container()) {
      if (line_->find("value") != nullptr) refuse("a container's entries go on lines of their own");
      object.bytes.assign(object.shape.stored.header.size, '\0');
      containers_.emplace(id, object.shape);
    } else {
      Links unchanged;
      element_from_json(object.bytes, object.shape.type, line_->at("value"), unchanged);
    }
    return &object;
  }

  ObjectId container_of_line() {
    const JsonValue* name = line_->find("name");
    if (name == nullptr) return id_in(line_->at("object"));
    const auto found = ids_.find(name->as_bytes(key_));
    return found != ids_.end() ? found->second : ObjectId::null;
  }

  void add_entry() {
    if (line_->find("type") != nullptr) refuse("an object comes after the first entry");
    const auto found = containers_.find(container_of_line());
    if (found == containers_.end()) {
      const char* field = line_->find("name") != nullptr ? "name" : "object";
      refuse("no earlier line has the container {}", excerpt(line_->at(field).as_bytes(key_)));
    }
    const Shape& shape = found->second;
    const bool has_value = shape.type.sort != Sort::set;
    line_->allow_only(
        {"name", "object", shape.has_keys() ? "key" : "value", has_value ? "value" : "key"});
    value_.clear();
    if (shape.has_keys()) key_from_json(key_, shape.key(), line_->at("key"), load_.target);
    if (has_value) element_from_json(value_, shape.element(), line_->at("value"), load_.target);
    load_.add_entry(load_.target.translate(found->first), shape, key_, value_);
  }

  Load& load_;
  std::uint32_t table_top_ = 0;
  const JsonValue* line_ = nullptr;
  std::optional<DumpedObject> object_;
  std::map<std::string, ObjectId, std::less<>> ids_;
  std::map<ObjectId, Shape> containers_;
  std::string key_;
  std::string value_;
};

}  // namespace

void read_dump(Load& load, const JsonValue& first) { DumpReader{load}.run(first); }

}  // namespace shmtx::detail::dump
