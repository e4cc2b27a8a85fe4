#include "transform/working_set.hpp"

#include <atomic>

#include "linalg/halo_operator.hpp"
#include "terms/entry.hpp"

namespace saddleslide {
namespace {

// Smaller problems have too little to gain.
constexpr double kLeastWork = 2e5;
constexpr Index kLeastEntries = 500;
// A margin counts less this multiple of its gradient's change since the last choice.
constexpr double kDrift = 2;
// Beside those that move or would, a set has this share of them and this number more.
constexpr double kSpareShare = 0.5;
constexpr double kSpareEntries = 100;
// A set grows by the first factor at most, and loses no entry unless its work falls to the second.
constexpr double kMostGrowth = 2, kShrinkage = 0.75;
// An extension adds this share at most.
constexpr double kExtension = 0.5;
// Without B, a set grows from nothing: by what moves, and by this share of all.
constexpr double kGrowthShare = 0.02;

double total(const Context& context, Index count) {
  return context.sum_over_ranks(static_cast<double>(count));
}

bool can_rest(const Context& context, const Side& side) {
  const SimpleTerms& simple = side.simple;
  return total(context, side.size()) >= kLeastEntries &&
         !context.on_any_rank(simple.barrier.has_value()) &&
         context.on_any_rank(simple.box || simple.slopes || simple.has(Joint::kNorm) ||
                             simple.has(Joint::kSimplex));
}

double step_work(const Model& model) {
  return 2 * model.into(0).work() + model.side(0).work() + model.side(1).work();
}

}  // namespace

bool WorkingSet::suits(const Context& context, const Model& model) {
  const auto hidden = [&](int s) { return fixable(model.side(s)) == Fixable::kNone; };
  return context.sum_over_ranks(step_work(model)) >= kLeastWork &&
         !context.on_any_rank(!local_part(model.into(1)).unpacks() || hidden(0) || hidden(1)) &&
         (can_rest(context, model.side(0)) || can_rest(context, model.side(1))) &&
         (total(context, model.space(1).size) > 0 || !model.side(0).terms.empty());
}

WorkingSet::WorkingSet(Context& context, Model& model, Pair<const Coefficient*> metric)
    : context_(context),
      model_(model),
      metric_(metric),
      tiles_(model.product_tiles()),
      gradient_(model.new_point()),
      last_gradient_(model.new_point()),
      margin_(model.new_point()),
      residual_(model.new_point()) {}

void WorkingSet::take_margins(int s, PointView z) {
  Side& side = model_.side(s);
  const bool rests = can_rest(context_, side), anywhere = fixable(side) == Fixable::kAnywhere;
  std::swap(gradient_[s], last_gradient_[s]);
  side.gradient(context_, z[s], gradient_[s]);
  model_.prepare_product(context_, s, z[1 - s]);
  context_.each_tile(tiles_[s], [&](Range tile) {
    TileBuffer coupling;
    model_.into(s).multiply(tile, z[1 - s], coupling);
    for (Index i = tile.begin; i < tile.end; ++i) {
      const double gradient = gradient_[s][i] += kSign[s] * coupling[i - tile.begin];
      const auto [up, down] = Entry::of(side, i, z[s][i], gradient).slopes();
      const double unit = 1 / std::sqrt((*metric_[s])[i]), margin = smaller(up, down);
      const double drift = has_last_ ? kDrift * std::fabs(gradient - last_gradient_[s][i]) : 0;
      const bool alone = side.simple.role(i) == Role::kAlone;
      const bool resting = rests && alone && up + down > 0 && (anywhere || z[s][i] == 0);
      margin_[s][i] = resting ? (margin - drift) * unit : -kInfinity;
      residual_[s][i] = alone ? larger(-margin, 0) * unit : 0;
    }
  });
  if (rests) take_group_margins(s, z[s]);
  context_.poll(model_.into(s).work() + side.work() + 10 * static_cast<double>(side.size()));
}

// A norm holds a group at zero up to its weight. A simplex holds an entry there while its gradient
// is above that of the others.
void WorkingSet::take_group_margins(int s, const double* z) {
  const Side& side = model_.side(s);
  const double *gradient = gradient_[s], *last = has_last_ ? last_gradient_[s] : gradient_[s];
  const auto set = [&](Index i, double margin, double change, double metric) {
    margin_[s][i] = (margin - kDrift * change) / std::sqrt(metric);
    residual_[s][i] = larger(-margin, 0) / std::sqrt(metric);
  };
  for (const Groups& groups : side.simple.joints()) {
    for (Index k = 0; k < groups.count(); ++k) {
      const SmallGroup group = groups[k];
      if (groups.joint == Joint::kNorm && !(groups.whole() && context_.has_ranks())) {
        const auto [size, push, change] = group.sum([&](Index i) {
          const auto [up, down] = Entry::of(side, i, z[i], gradient[i]).slopes();
          return Sums<3>{std::fabs(z[i]), square(smaller(smaller(up, down), 0)),
                         square(gradient[i] - last[i])};
        });
        const double metric = group.sum([&](Index i) { return Sums<1>{(*metric_[s])[i]}; })[0];
        if (size == 0)
          group.each([&, push = push, change = change](Index i) {
            set(i, groups.amount[k] - std::sqrt(push), std::sqrt(change), metric);
          });
      } else if (groups.joint == Joint::kSimplex) {
        Sums<3> sums =
            group.sum([&](Index i) { return Sums<3>{z[i] * gradient[i], z[i] * last[i], z[i]}; });
        for (double& sum : sums) sum = groups.whole() ? context_.sum_over_ranks(sum) : sum;
        const auto [now, before, mass] = sums;
        const double level = now / mass, change = (now - before) / mass;
        group.each([&](Index i) {
          if (z[i] == 0 && level == level)
            set(i, gradient[i] - level, std::fabs(gradient[i] - last[i] - change),
                (*metric_[s])[i]);
        });
      }
    }
  }
}

// Those that are not at rest, and so many of the others with the least margins.
Selection WorkingSet::select(int s,
                             const std::function<double(double moving, double urgent)>& wanted) {
  const Vector& margin = margin_[s];
  std::vector<double> resting;
  double urgent = 0;
  for (Index i = 0; i < margin.size(); ++i) {
    if (margin[i] > -kInfinity) resting.push_back(margin[i]), urgent += margin[i] <= 0;
  }
  const double count =
      wanted(static_cast<double>(margin.size()) - static_cast<double>(resting.size()), urgent);
  double most = kInfinity, ties = 0;
  if (count < static_cast<double>(resting.size())) {
    const auto last = resting.begin() + static_cast<Index>(count);
    std::nth_element(resting.begin(), last, resting.end());
    most = *last;
    ties = static_cast<double>(std::count(resting.begin(), last, most));
  }
  const auto is_in_norm = [&](Index i) {
    return most < kInfinity && model_.side(s).simple.role(i) == Role::kOpen;
  };
  Selection kept;
  for (Index i = 0; i < margin.size(); ++i) {
    if (margin[i] < most || (margin[i] == most && (ties-- > 0 || is_in_norm(i)))) kept.push_back(i);
  }
  return kept;
}

WorkingSet::Links WorkingSet::measure(const Pair<Selection>& kept) {
  if (!coupling_) coupling_ = local_part(model_.into(1)).unpack(context_);
  const Subset columns(kept[0], coupling_->columns);
  const std::vector<Range> parts = cut_into_parts(*coupling_, kept[1]);
  Links links{{std::vector<char>(coupling_->columns), std::vector<char>(coupling_->rows())}};
  std::vector<std::atomic<bool>> is_joined(coupling_->columns);
  std::atomic<Index> all_entries = 0;
  Workers(context_).each(static_cast<Index>(parts.size()), [&](Index part) {
    std::atomic<bool> needless = true;  // It stands for all other columns, and saves a branch.
    std::atomic<bool>* const marks = is_joined.data();
    const std::int32_t* const indices = coupling_->indices.data();
    Index entries = 0;
    for (Index k = parts[part].begin; k < parts[part].end; ++k) {
      const Index i = kept[1][k], before = entries;
      for (Index p = coupling_->starts[i], end = coupling_->starts[i + 1]; p < end; ++p) {
        const bool is_kept = columns.has(indices[p]);
        std::atomic<bool>* const choices[] = {&needless, marks + indices[p]};
        if (!choices[is_kept]->load(std::memory_order_relaxed))
          choices[is_kept]->store(true, std::memory_order_relaxed);
        entries += is_kept;
      }
      links.joined[1][i] = entries > before;
    }
    all_entries += entries;
  });
  for (const Index j : kept[0]) links.joined[0][j] = is_joined[j].load(std::memory_order_relaxed);
  links.entries = static_cast<double>(all_entries);
  if (context_.has_ranks()) add_remote_links(kept, links);
  return links;
}

void WorkingSet::add_remote_links(const Pair<Selection>& kept, Links& links) {
  for (int s : kBlocks) {
    auto* const joined = dynamic_cast<HaloOperator*>(&model_.into(s));
    if (!joined) continue;
    if (!remote_[s]) remote_[s] = joined->remote().unpack();
    Vector is_kept(joined->columns());
    for (const Index j : kept[1 - s]) is_kept[j] = 1;
    joined->prepare(context_, is_kept);
    for (const Index i : kept[s]) {
      double entries = 0;
      for (Index p = remote_[s]->starts[i]; p < remote_[s]->starts[i + 1]; ++p)
        entries += joined->inbox()[remote_[s]->indices[p]];
      links.joined[s][i] |= entries > 0;
      links.entries += entries / 2;
    }
  }
}

// Of a step on the set, over that of a step on all.
double WorkingSet::work_of(const Pair<Selection>& kept, double entries) const {
  double work = 2 * entries, whole = 2 * static_cast<double>(coupling_->values.size());
  for (const auto& remote : remote_)
    whole += remote ? static_cast<double>(remote->values.size()) : 0;
  for (int s : kBlocks) {
    const auto size = static_cast<double>(model_.space(s).size);
    const double own = model_.side(s).work() + 3 * size;
    work += own * static_cast<double>(kept[s].size()) / larger(size, 1), whole += own;
  }
  return context_.sum_over_ranks(work) / context_.sum_over_ranks(whole);
}

WorkingSet::Choice WorkingSet::choose(PointView z, double spare, const Restriction* last) {
  const bool coupled = total(context_, model_.space(1).size) > 0;
  Choice choice;
  for (int s : kBlocks) {
    take_margins(s, z);
    const auto size = static_cast<double>(margin_[s].size());
    choice.kept[s] = select(s, [&](double moving, double urgent) {
      const double most =
          last ? kMostGrowth * spare * (static_cast<double>(last->kept(s).size()) + kSpareEntries) -
                     moving
               : kInfinity;
      return coupled ? smaller(urgent + spare * (kSpareShare * (moving + urgent) + kSpareEntries),
                               larger(most, 0))
                     : spare * (moving + kSpareEntries + kGrowthShare * size);
    });
    if (!last) continue;
    double inside = 0, outside = 0, entering = 0;
    auto next = last->kept(s).begin();
    for (Index i = 0; i < residual_[s].size(); ++i) {
      const bool is_inside = next != last->kept(s).end() && *next == i;
      next += is_inside;
      (is_inside ? inside : outside) += square(residual_[s][i]);
      entering += !is_inside && residual_[s][i] > 0;
    }
    for (double* sum : {&inside, &outside, &entering}) *sum = context_.sum_over_ranks(*sum);
    if (outside > 0) choice.outside = larger(choice.outside, outside / (inside + outside));
    choice.entering =
        larger(choice.entering,
               entering / (kSpareEntries + total(context_, last->working().space(s).size)));
  }
  has_last_ = coupled;
  // An entry that B joins to no other in the set, and that is where it belongs, needs no steps.
  const Links links = measure(choice.kept);
  for (int s : kBlocks) {
    const Side& side = model_.side(s);
    const auto is_done = [&](Index i) {
      return !links.joined[s][i] && residual_[s][i] == 0 && side.simple.role(i) == Role::kAlone;
    };
    Selection& kept = choice.kept[s];
    if (side.terms.empty())
      kept.erase(std::remove_if(kept.begin(), kept.end(), is_done), kept.end());
  }
  choice.work = work_of(choice.kept, links.entries);
  if (!last || !coupled) return choice;
  // Entries that are left out tend to come back, so none is unless that saves a good share.
  Pair<Selection> both;
  for (int s : kBlocks) {
    const Selection &old = last->kept(s), &fresh = choice.kept[s];
    std::set_union(old.begin(), old.end(), fresh.begin(), fresh.end(), std::back_inserter(both[s]));
  }
  const double work = work_of(both, measure(both).entries);
  if (choice.work > kShrinkage * work) choice.kept = std::move(both), choice.work = work;
  return choice;
}

WorkingSet::Choice WorkingSet::extend(const Restriction& last, double spare) {
  Choice choice;
  for (int s : kBlocks) {
    // Without the drift, which a point that has gone astray would overstate.
    for (Index i = 0; i < margin_[s].size(); ++i)
      margin_[s][i] = residual_[s][i] > 0 ? -residual_[s][i] : kInfinity;
    for (const Index i : last.kept(s)) margin_[s][i] = -kInfinity;
    choice.kept[s] = select(s, [&](double moving, double urgent) {
      return smaller(urgent, spare * (kExtension * moving + kSpareEntries));
    });
    std::swap(gradient_[s], last_gradient_[s]);
  }
  choice.outside = 1;
  choice.work = work_of(choice.kept, measure(choice.kept).entries);
  return choice;
}

std::unique_ptr<Restriction> WorkingSet::restriction(Pair<Selection> kept, PointView z) {
  return std::make_unique<Restriction>(context_, model_, *coupling_, std::move(kept), z);
}

}  // namespace saddleslide
