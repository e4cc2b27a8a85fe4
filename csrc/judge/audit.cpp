#include "judge/audit.hpp"

#include "judge/descent.hpp"

namespace saddleslide {
namespace {

// In multiples of tol: the objective's error, and the backward errors of x and y.
constexpr double kObjectiveSlack = 10;
constexpr Pair<double> kBackwardSlack{100, 10};
// A sum is known to this share of its products, and a gradient in single precision to the second.
constexpr double kRounding = 2e-14, kSingleRounding = 5e-7;
// An entry whose own products vanish is held against this share of its block's typical force.
constexpr double kFloor = 1e-2, kLeastRowShare = 1e-6;
// An objective within this multiple of tol of its own products is zero.
constexpr double kZeroObjective = 1e-3;
// An open entry is taken to be within its own size of the solution, and within this multiple of a
// Newton step along it.
constexpr double kWorstCondition = 1e6;
// Rounding may reach this share of the forces that the data apply.
constexpr double kSwamped = 1e-2;
// About a natural origin: the objective's error and a constraint's violation, in multiples of tol,
// and the inflation below which these grow, so as to spare a problem that was never shifted.
constexpr double kUnshiftedSlack = 2, kUnshiftedViolationSlack = 10, kPlainInflation = 100;
// Where the inflation is evident, a point fails at this multiple of either. Where it is only known
// to be large, it counts as the second, and for the constraints alone.
constexpr double kUnshiftedLimit = 30, kUnknownInflation = 1e4;
// The work of a term without a value counts up to this multiple of all that opposes it.
constexpr double kMostUnopposed = 100;
constexpr double kUnopposedShare = 1e-6;
// A black box hides what cancels inside it, so this share of |H||z| stands for that.
constexpr double kHiddenShare = 1e-2;

// Measured from its origin.
Entry entry_of(const Side& side, Index i, double z, double force) {
  const SimpleTerms& simple = side.simple;
  const double origin = simple.origin[i];
  Entry entry{z - origin, force, side.diagonal[i]};
  if (simple.slopes)
    entry.low_slope = simple.slopes->low[i], entry.high_slope = simple.slopes->high[i];
  if (simple.box)
    entry.low = simple.box->low[i] - origin, entry.high = simple.box->high[i] - origin;
  if (simple.barrier) entry.barrier = (*simple.barrier)[i];
  if (side.edges() && side.edges()->holds(i, 0, z)) entry.low = entry.z;
  if (side.edges() && side.edges()->holds(i, 1, z)) entry.high = entry.z;
  return entry;
}

double kink_value(const Entry& e) {
  if (e.barrier > 0) return -e.barrier * std::log(e.room());
  return e.z == 0 ? 0 : e.z * (e.z > 0 ? e.high_slope : e.low_slope);
}

// |z|, or the distance to a nearer bound.
double freedom(const Entry& e) {
  return larger(smaller(std::fabs(e.z), smaller(e.z - e.low, e.high - e.z)), 0);
}

}  // namespace

// Without smooth terms, g's conjugate is known, and any finite gap in y is part of the objective.
bool Audit::exact_in_objective(int s) const {
  return s == 1 && model_.side(1).terms.empty() && !model_.side(1).simple.has(Joint::kCallback);
}

void Audit::Tally::add(const Tally& more) {
  backward = std::hypot(backward, more.backward);
  for (const auto part :
       {&Tally::error, &Tally::certified, &Tally::value, &Tally::violation, &Tally::own_terms,
        &Tally::tilt, &Tally::exerted, &Tally::applied, &Tally::inside, &Tally::gross,
        &Tally::negative, &Tally::tilted, &Tally::unmet})
    this->*part += more.*part;
}

Audit::Tally Audit::add_up(const Block& block, bool bounded) {
  const Side& side = model_.side(block.s);
  const bool exact = exact_in_objective(block.s), curved = !side.terms.empty(),
             hidden = side.opaque(), in_y = block.s == 1;
  const Squares& squares = side.squares;
  const Sums<15> sums = context_.sum(side.space.tiles, [&](Range tile) {
    Tally t;
    for (Index i = tile.begin; i < tile.end; ++i) {
      const Role role = side.simple.role(i);
      if ((role == Role::kBounded) != bounded) continue;
      const bool joint = role != Role::kAlone;
      const double z = block.z[i], size = std::fabs(z), d = side.diagonal[i], q = side.linear[i];
      const double from_terms = curved ? block.gradient[i] : 0, gradient = from_terms + (d * z + q);
      const double centre = squares.centre[i], weight = squares.weight[i],
                   tilt = squares.tilt ? (*squares.tilt)[i] : q, ridge = d - weight;
      const double own = (curved ? net_[i] : 0) + std::fabs(tilt) + std::fabs(ridge * z) +
                         weight * std::fabs(z - centre);
      const double inside = curved ? gross_[i] : 0;
      const double gross = own + inside + d * size + coupling_size_[i];
      const double floor = block.metric ? block.floor * std::sqrt((*block.metric)[i]) : 0;
      const double products =
          own + coupling_size_[i] + (hidden ? kHiddenShare * inside : 0) + floor;
      // A row without any product has no scale, and 0 ≤ −1e-17 must hold.
      const double noise =
          kRounding * (in_y && coupling_size_[i] == 0 ? larger(gross, 0.1) : gross) +
          (block.single ? kSingleRounding * (inside + net_[i]) : 0);

      const Entry entry = entry_of(side, i, z, gradient + coupling_[i]);
      const double subgradient = joint ? block.subgradient[i] : 0;
      const Descent descent(joint ? Entry{z, entry.force + subgradient, d} : entry, noise);
      const double full = descent.full(), push = descent.push();
      const double reach = inside > 0 ? size * smaller(1, kWorstCondition * push / inside) : size;
      const double estimate = descent.without_push() + push * reach;
      const bool small = push <= block.slack * block.tol * products;
      const bool open = full == kInfinity || (!exact && small && estimate < full);
      t.error += open ? estimate : full;
      t.certified += full;
      t.refused += !small && estimate < full;
      if (open && !small) t.backward += square(push / (block.slack * products));
      if (open && push > 0) {
        t.unmet += square(push);
        const double data = smaller(std::fabs(coupling_[i]), coupling_size_[i]);
        t.violation += square(square(square(4 * push / products * data / products)));
      }

      const double quadratic = weight / 2 * square(z - centre) + (ridge / 2 * z + tilt) * z;

      t.value += quadratic + kink_value(entry) + (in_y ? coupling_[i] * z : 0);
      if (exact && !joint)
        t.value -= open ? descent.without_push() - descent.change_of_value() : full;
      // A force works up to the nearest bound, or until the curvature cancels it.
      const double stiffness = inside + d * size,
                   room = larger(smaller(entry.z - entry.low, entry.high - entry.z), 0);
      const auto work_of = [&](double force) {
        const double share = stiffness > 0 ? smaller(std::fabs(force) / stiffness, 1) : 1;
        return std::fabs(force) * smaller(room, share * size);
      };
      t.own_terms += (own + floor) * size;
      t.tilt += std::fabs(tilt);
      t.tilted += std::fabs(tilt) * size;
      t.negative += entry.barrier + larger(entry.low_slope, 0) + larger(-entry.high_slope, 0);
      t.applied += (std::fabs(tilt) + coupling_size_[i]) * size;
      t.inside += (inside + std::fabs(ridge * z)) * size;
      t.gross += gross * size;
      if (role == Role::kHidden) t.exerted += work_of(subgradient);
      if (hidden)
        t.exerted += work_of(d * z + q + coupling_[i] +
                             (joint          ? subgradient
                              : entry.z == 0 ? 0
                                             : kink_value(entry) / entry.z));
    }
    return Sums<15>{t.error,     t.certified, t.backward, t.value,   t.violation,
                    t.own_terms, t.tilt,      t.exerted,  t.applied, t.inside,
                    t.gross,     t.refused,   t.negative, t.tilted,  t.unmet};
  });
  return {sums[0], sums[1], std::sqrt(sums[2]), sums[3],  sums[4],  sums[5],  sums[6], sums[7],
          sums[8], sums[9], sums[10],           sums[11], sums[12], sums[13], sums[14]};
}

// In the metric. An entry's own force counts as far as the entry is free, so that a penalty that is
// not paid has no say.
double Audit::typical_force(const Block& block) {
  const Side& side = model_.side(block.s);
  const auto [coupling, entries, work, moves] = context_.sum(side.space.tiles, [&](Range tile) {
    Sums<4> total{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      const double root = std::sqrt((*block.metric)[i]),
                   free = freedom(entry_of(side, i, block.z[i], 0));
      const double own = (side.terms.empty() ? 0 : net_[i]) +
                         std::fabs(side.diagonal[i] * block.z[i] + side.linear[i]);
      total += Sums<4>{coupling_size_[i] / root, 1, own * free, root * free};
    }
    return total;
  });
  const double typical = larger(coupling / larger(entries, 1), moves > 0 ? work / moves : 0);
  if (block.s == 0) return typical;
  // Every row may read only entries of x that tend to zero.
  const Coefficient& metric = magnitudes_.metric(0);
  const auto [size, count] = model_.space(0).sum(context_, [&](Index i) {
    return Sums<2>{std::sqrt(metric[i]) * std::fabs(block.other[i]), 1};
  });
  const double reach = magnitudes_.typical_entry(0, false) * size / larger(count, 1);
  return larger(typical, kLeastRowShare * reach);
}

// max over the sets of <force, z − u> + h(z) − h(u).
double Audit::gap_of_bounded_sets(const Block& block) {
  const Side& side = model_.side(block.s);
  const Coefficient unit_steps(1);
  double* pull = coupling_;
  const double at_z = context_.sum(side.space.tiles, [&](Range tile) {
    Sums<1> total{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      if (side.simple.role(i) != Role::kBounded) {
        pull[i] = 0;
        continue;
      }
      const double z = block.z[i], own = side.diagonal[i] * z + side.linear[i];
      const bool curved = !side.terms.empty();
      const double force = (curved ? block.gradient[i] : 0) + own + coupling_[i];
      const double noise = kRounding * (coupling_size_[i] + (curved ? net_[i] + gross_[i] : 0) +
                                        std::fabs(side.linear[i]));
      pull[i] = std::fabs(force) > noise ? -force : 0;
      total[0] += kink_value(entry_of(side, i, z, 0)) - pull[i] * z;
    }
    side.simple.shrink_linear(tile, unit_steps.on(tile), pull + tile.begin);
    return total;
  })[0];
  double support = 0;
  for (const Groups& groups : side.simple.joints()) {
    if (groups.bounded()) support += groups.support(context_, side.simple.origin, pull)[0];
  }
  return larger(support + at_z - kRounding * std::fabs(at_z), 0);
}

Audit::Tally Audit::judge_entries(Block& block, bool bounded) {
  const bool exact = exact_in_objective(block.s);
  Tally tally = add_up(block, bounded);
  if (tally.refused > 0 && !(bounded && exact) && !block.metric) {
    block.metric = &magnitudes_.metric(block.s);
    block.floor = kFloor * typical_force(block);
    tally = add_up(block, bounded);
  }
  if (!bounded) return tally;
  tally.certified = smaller(tally.certified, gap_of_bounded_sets(block));
  if (exact || tally.backward > 0 || tally.certified < tally.error) tally.error = tally.certified;
  if (exact) tally.value -= tally.certified;
  tally.backward = tally.violation = 0;
  return tally;
}

Audit::Tally Audit::judge_block(Block block) {
  const double* other = block.other;
  const int s = block.s;
  const Side& side = model_.side(s);
  Magnitudes::Values values;
  if (!side.terms.empty()) values = magnitudes_.of_terms(s, block.z, block.gradient, net_, gross_);
  block.single = values.single_precision;
  magnitudes_.of_coupling(s, other, coupling_size_);
  model_.multiply(context_, s, magnitudes_.tiles(s), other, coupling_);
  if (s == 1) side.space.each(context_, [v = coupling_.data()](Index i) { v[i] = -v[i]; });

  Tally tally = judge_entries(block, false);
  if (side.simple.has_bounded_sets()) tally.add(judge_entries(block, true));
  for (const Groups& groups : side.simple.joints())
    values.losses += groups.value(context_, block.z);
  tally.value += values.quadratics + values.losses + context_.sum_over_ranks(side.squares.constant);
  tally.losses = side.opaque() ? 0 : std::fabs(values.losses);
  tally.survey = surveyor_.survey(
      s, {block.z, block.gradient, gross_, block.subgradient, coupling_, coupling_size_});
  tally.has_value = values.complete && !side.simple.has(Joint::kCallback);
  return tally;
}

// A constant hides in a linear term or a black box. It is as large as the work that is done about
// zero: by a linear term, by the other block's data, or by bounds and kinks that lie elsewhere.
void Audit::judge_about_natural_origin(const Pair<Tally>& tallies, Verdict& verdict) const {
  const Pair<Survey> surveys{tallies[0].survey, tallies[1].survey};
  const auto allowance = [](double inflation) { return 1 + kPlainInflation / inflation; };
  bool hides_constant = false;
  for (int s : kBlocks)
    hides_constant |= tallies[s].tilt > 0 || !tallies[s].has_value || model_.side(s).opaque();
  verdict.unshifted_error = 0;
  for (int s : kBlocks) {
    const auto violation = [&](double inflation) {
      return std::pow(tallies[1 - s].violation, 0.125) * inflation /
             (kUnshiftedViolationSlack * allowance(inflation));
    };
    const double stated = std::max({tallies[s].tilt > 0 ? surveys[s].work : 0,
                                    surveys[1 - s].data_work, surveys[s].displaced});
    const auto error = [&](double inflation) {
      const double natural = surveys[s].work / inflation + tallies[s].losses;
      if (!(inflation > 1 && stated > natural && hides_constant)) return 0.0;
      return ratio(tallies[0].error + tallies[1].error,
                   kUnshiftedSlack * natural * allowance(smaller(inflation, stated / natural)));
    };
    const Inflation inflation(s, surveys);
    verdict.may_hide_shift |= surveys[s].has_remote_bounds && hides_constant;
    verdict.may_be_shifted |= inflation.possible && hides_constant;
    verdict.unshifted_error =
        std::max({verdict.unshifted_error, violation(inflation.likely), error(inflation.likely)});
    const double evident = inflation.evident < Inflation::kMost
                               ? larger(violation(inflation.evident), error(inflation.evident))
                               : violation(kUnknownInflation);
    verdict.entrywise[1 - s] = larger(verdict.entrywise[1 - s], evident / kUnshiftedLimit);
  }
}

void Audit::judge(const Evidence& evidence, double tol, Verdict& verdict) {
  Index curved = 0;
  for (int s : kBlocks)
    curved = std::max(curved, model_.side(s).terms.empty() ? 0 : model_.space(s).size);
  for (Vector* v : {&net_, &gross_}) v->require(curved);
  for (Vector* v : {&coupling_, &coupling_size_})
    v->require(std::max(model_.space(0).size, model_.space(1).size));

  Pair<Tally> tallies;
  for (int s : kBlocks) {
    tallies[s] = judge_block({s, evidence.z[s], evidence.z[1 - s], evidence.gradient[s],
                              evidence.subgradient[s], kBackwardSlack[s], tol});
  }
  auto& [x, y] = tallies;
  const Side &f = model_.side(0), &g = model_.side(1);
  const double objective = x.value - y.value, magnitude = std::fabs(objective);
  const bool has_value = x.has_value && y.has_value;

  // A sum of terms that are never negative is within its own value of the optimum.
  const bool g_vanishes_at_zero =
      evidence.zero_is_in_g && g.terms.empty() &&
      !context_.on_any_rank(!g.squares.weight.is(0) || g.squares.constant > 0 || g.simple.barrier ||
                            !g.simple.origin.is(0));
  const bool nonnegative = has_value && x.tilt + x.negative == 0 && f.has_curvature() &&
                           g_vanishes_at_zero && !context_.on_any_rank(f.squares.constant < 0);
  const double error = x.error + y.error, certified = x.certified + y.certified;

  // A term without a value counts by the work of its force. If no other term opposes that force,
  // only the size of the point is left to go by.
  // Constraints add only their own error to the known terms.
  const bool none_known = x.value == 0 && std::fabs(y.value) <= 2 * y.error + kRounding * y.gross;
  const double known = none_known ? 0 : magnitude, larger_work = larger(x.exerted, y.exerted);
  const double rest = known + smaller(x.exerted, y.exerted);
  const double unseen = larger_work == 0 ? kUnopposedShare * (x.gross + y.gross)
                        : rest > 0       ? smaller(larger_work, kMostUnopposed * rest)
                                         : larger_work;
  const double size = has_value ? magnitude : rest + unseen;
  double objective_error = ratio(error, kObjectiveSlack * size);
  if (has_value) {
    const double zero_error = ratio(nonnegative ? magnitude : larger(magnitude, error),
                                    kZeroObjective * larger(x.own_terms, evidence.objective_unit));
    objective_error = smaller(objective_error, zero_error);
    if (nonnegative) x.backward = smaller(x.backward, zero_error);
    verdict.objective = objective;
    verdict.gap = verdict.estimated_gap = kObjectiveSlack * objective_error;
    verdict.certified_gap = ratio(certified, magnitude);
  }
  // So far out that rounding swamps the data, no residual means anything.
  for (Tally& tally : tallies) {
    if (tally.tilted > 0 && kRounding * tally.inside > kSwamped * tally.applied) tally.backward = 1;
  }
  verdict.violation = std::sqrt(y.unmet);
  verdict.entrywise = {x.backward, y.backward};
  double& at_fault = verdict.entrywise[y.error > x.error];
  at_fault = larger(at_fault, objective_error);
  judge_about_natural_origin(tallies, verdict);
  verdict.audited = true;
}

}  // namespace saddleslide
