// Rows, or columns, that are multiples of each other. They are found by a hash of their entries.
#include <cstring>

#include "transform/presolve/reduction.hpp"

namespace saddleslide {
namespace {

using Line = std::vector<std::pair<std::int32_t, double>>;

// Calls merge(kept, other, ratio) for lines with other = ratio · kept. It returns the one to keep.
// each(line, body) visits a line's entries.
template <class Eligible, class Each, class Merge>
void merge_parallel(Context& context, Index lines, const Eligible& eligible, const Each& each,
                    const Merge& merge) {
  struct Slot {
    std::uint32_t hash;
    std::int32_t line = -1;
  };
  std::size_t slots = 16;
  while (slots < 2 * static_cast<std::size_t>(lines)) slots *= 2;
  std::vector<Slot> table;
  reserve_huge(table, static_cast<Index>(slots));
  table.resize(slots);
  Line own;
  for (std::int32_t line = 0; line < lines; ++line) {
    if (!eligible(line)) continue;
    std::uint64_t hash = 0;
    double inverse = 0, entries = 2;
    each(line, [&](std::int32_t index, double value) {
      if (inverse == 0) inverse = 1 / value;
      const auto rough = static_cast<float>(value * inverse);
      std::uint32_t bits;
      std::memcpy(&bits, &rough, sizeof bits);
      hash =
          (hash ^ (hash >> 29) ^ (std::uint64_t{bits} << 32) ^ static_cast<std::uint32_t>(index)) *
          0x9e3779b97f4a7c15;
      ++entries;
    });
    context.poll(3 * entries);
    const auto tag = static_cast<std::uint32_t>(hash >> 32);
    std::size_t at = (hash ^ tag) & (slots - 1);
    while (table[at].line >= 0 && table[at].hash != tag) at = (at + 1) & (slots - 1);
    Slot& slot = table[at];
    if (slot.line < 0) {
      slot = {tag, line};
      continue;
    }
    own.clear();
    each(line, [&](std::int32_t index, double value) { own.emplace_back(index, value); });
    std::size_t matched = 0, seen = 0;
    double ratio = 0;
    each(slot.line, [&](std::int32_t index, double value) {
      if (seen == 0) ratio = own[0].second / value;
      matched += seen < own.size() && own[seen].first == index &&
                 sum_or_zero(own[seen].second, -ratio * value) == 0;
      ++seen;
    });
    if (matched == seen && seen == own.size()) slot.line = merge(slot.line, line, ratio);
  }
}

}  // namespace

void Reduction::merge_parallel_rows() {
  merge_parallel(
      context_, by_rows.rows(),
      [&](Index i) { return !rows[i].gone && rows[i].constraint && rows[i].size > 1; },
      [&](Index i, const auto& body) { each_in_row(i, body); },
      [&](std::int32_t kept, std::int32_t other, double ratio) {
        Span implied = rows[other].range / ratio;
        if (!intersect(rows[kept].range, implied)) return kept;
        rows[kept].gross += rows[other].gross / std::fabs(ratio);
        undo.push({Kind::kParallelRow, other, -1, kept, ratio, 0, 0, implied});
        remove_row(other);
        return kept;
      });
}

// True if `other` is gone: merged where the costs are in proportion too, or else fixed where `kept`
// does its work more cheaply and without limit.
bool Reduction::merge_columns(Index kept, Index other, double ratio) {
  Column &column = columns[kept], &twin = columns[other];
  const double excess = sum_or_zero(twin.cost, -ratio * column.cost);
  if (excess == 0) {
    undo.push({Kind::kParallelColumn, -1, static_cast<std::int32_t>(other),
               static_cast<std::int32_t>(kept), ratio, 0, 0, twin.bounds, column.bounds});
    column.bounds = column.bounds + ratio * twin.bounds;
    remove_column(other);
    return true;
  }
  const double value = excess > 0 ? twin.bounds.low : twin.bounds.high;
  const bool dominated = std::isfinite(value) &&
                         std::isinf(excess * ratio > 0 ? column.bounds.high : column.bounds.low);
  if (dominated) fix(other, value);
  return dominated;
}

void Reduction::merge_parallel_columns(bool (Reduction::*merge)(Index, Index, double)) {
  merge_parallel(
      context_, by_rows.columns,
      [&](Index j) { return !columns[j].gone && columns[j].linear && columns[j].size > 0; },
      [&](Index j, const auto& body) { each_in_column(j, body); },
      [&](std::int32_t kept, std::int32_t other, double ratio) {
        return (this->*merge)(kept, other, ratio) || !(this->*merge)(other, kept, 1 / ratio)
                   ? kept
                   : other;
      });
}

}  // namespace saddleslide
