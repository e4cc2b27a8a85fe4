#include "methods/interior/factoring.hpp"

namespace saddleslide {
namespace {

// In units of work, each about a nanosecond.
constexpr double kPerFlop = 0.055, kPerFactorEntry = 7, kPerUnknown = 120;
constexpr double kPerSolveEntry = 2.2, kPerSolveUnknown = 30;
constexpr double kPerOrderingVisit = 8, kPerDenseEntry = 30;
// An ordering is worth its work if the factorisations cost this many times as much.
constexpr double kCostPerOrdering = 10;
// An entry of a dense block takes the room of this many doubles, in all the matrices that hold it.
constexpr double kCopiesOfDenseEntry = 10;

}  // namespace

bool Factoring::pattern_covers(const Symmetric& matrix) const {
  return analysis_ && matrix.leading == pattern_.leading && matrix.start == pattern_.start &&
         matrix.column == pattern_.column;
}

double Factoring::most_entries() const { return monitor_.memory_limit() / sizeof(double); }

std::optional<Analysis> Factoring::analyse_afresh(const Symmetric& matrix, double work) const {
  const double flops = kCostPerOrdering * work / (kPerFlop * usual_factorisations_);
  std::optional<Analysis> analysis = analyse(
      matrix, {work / kPerOrderingVisit, most_entries(), usual_factorisations_, flops}, context_);
  if (analysis && static_cast<double>(analysis->entries) > most_entries()) return {};
  return analysis;
}

bool Factoring::analyse_within(double work) {
  const double dense = dense_entries();
  if (kPerDenseEntry * dense > work || kCopiesOfDenseEntry * dense > most_entries()) return false;
  const Symmetric& given = matrix();
  if (!pattern_covers(given) || (analysis_->hurried && work > 2 * work_allowed_)) {
    work_allowed_ = work;
    drop_factor();
    analysis_.reset();
    analysis_ = analyse_afresh(given, work);
    if (!analysis_) return false;
    ++orderings_;
    pattern_.leading = given.leading;
    pattern_.start = given.start;
    pattern_.column = given.column;
  }
  return static_cast<double>(analysis_->entries) <= most_entries();
}

double Factoring::factor_cost() const {
  return kPerFlop * analysis_->flops +
         kPerFactorEntry * static_cast<double>(analysis_->entries + pattern_.entries()) +
         kPerUnknown * static_cast<double>(pattern_.start.size());
}

double Factoring::solve_cost() const {
  return kPerSolveEntry * static_cast<double>(analysis_->entries + pattern_.entries()) +
         kPerSolveUnknown * static_cast<double>(pattern_.start.size());
}

void Factoring::count_products(const NewtonSystem& system, Index& booked) {
  const Index fresh = system.solves() + 1 - std::exchange(booked, system.solves());
  model_.products += 2 * fresh;
  model_.solves += fresh - 1;
  for (int s : kBlocks) {
    Side& side = model_.side(s);
    if (!side.terms.empty() || !side.diagonal.is(0)) side.calls += fresh;
  }
  double_double_ = system.is_precise();
}

void Factoring::describe(Details& details) const {
  if (!analysis_) return;
  details["factor_entries"] = analysis_->entries;
  details["factor_flops"] = analysis_->flops;
  details["double_double"] = double_double_;
  details["orderings"] = orderings_;
}

}  // namespace saddleslide
