// Turns the survivors of damage into a region that is sound, though no longer complete.
//
// A part of a container does not say whose it is. One that has lost the path from its header is an
// orphan, and goes back only if exactly one damaged container could have had it. Whatever is
// undamaged is left exactly as it is.
#pragma once

#include <string>
#include <unordered_map>

#include "admin/salvage/container_types.hpp"
#include "admin/salvage/survivors.hpp"

namespace shmtx::detail {

/// Runs all the steps below, in their order, and leaves every loss in `objects.losses`.
void repair(Survivors& objects);

/// Gives a named map or queue its lost table entry back, where its name and its values tell all of
/// it. A vector's blocks do not tell the type of its elements, so it stays lost.
void repair_headers(Survivors& objects);

/// Clears each system root that leads to anything lost. The layers above rely on the objects under
/// a system root agreeing with each other, and can start again from a null one.
void repair_system_roots(Survivors& objects);

void repair_maps(Survivors& objects, const ContainerTypes& types);

/// Queues and vectors have headers of one size. The first claims its own, and leaves the rest.
void repair_queues(Survivors& objects, const ContainerTypes& types);
void repair_vectors(Survivors& objects, ContainerTypes& types);

/// For containers that have been repaired, and so have whole headers.
void repair_descriptions(Survivors& objects);

/// Links the names that remain, and returns all that are known, those of lost objects included.
std::unordered_map<ObjectId, std::string> repair_names(Survivors& objects);

/// Aborts each prepared branch that has lost its record, or uses an object that is lost or has been
/// repaired: its changes are patches for the exact bytes that it saw.
void repair_branches(Survivors& objects);

}  // namespace shmtx::detail
