#include "judge/origin.hpp"

namespace saddleslide {
namespace {

// A length beyond this multiple of |z|, such as that to an idle bound, says nothing of the origin.
constexpr double kLongest = 3;
// A length or a slack below this share is short.
constexpr double kShort = 0.01;
// The entries that have a length must do this share of the work.
constexpr double kLeastMeasured = 1e-3;
// An entry is on its bound if it could do only this share of the mean work before it got there.
constexpr double kOnBound = 1e-3;
constexpr double kGoodShare = 0.1;
// Without any force, all entries count alike.
constexpr double kLeastWork = 1e-200;
// A subgradient below this share of the coupling may be rounding.
constexpr double kFaint = 1e-3;

double inflation(double work, double natural) {
  return natural > work / Inflation::kMost ? work / natural : Inflation::kMost;
}

}  // namespace

Inflation::Inflation(int s, const Pair<Survey>& surveys) {
  const double bounds = surveys[s].by_bounds, slacks = surveys[1 - s].by_slacks,
               own = larger(bounds, surveys[s].by_curvature);
  likely = own > 0 ? own : slacks;
  evident = bounds > 0 ? bounds : smaller(slacks, likely);
  const bool displaced = surveys[s].displaced > kShort * surveys[s].work;
  possible = displaced || (own == 0 && surveys[1 - s].has_short_slacks);
}

struct Surveyor::Site {
  double size;   // |z|
  double data;   // the gradient, with the slope that comes nearer to balancing the coupling
  double net;    // |data + coupling|
  double force;  // the larger of the two
  double stiffness, products;
  double below = kInfinity, above = kInfinity;  // the distances to a bound or a kink

  double room() const { return larger(smaller(below, above), 0); }
};

Surveyor::Site Surveyor::site(const Side& side, const Forces& forces, Index i) const {
  const SimpleTerms& simple = side.simple;
  const bool curved = !side.terms.empty();
  const double z = forces.z[i], size = std::fabs(z), coupling = forces.coupling[i];
  const double low = simple.slopes ? simple.slopes->low[i] : 0,
               high = simple.slopes ? simple.slopes->high[i] : 0;
  double data = (curved ? forces.gradient[i] : 0) + side.diagonal[i] * z + side.linear[i];
  data += std::fabs(data + coupling + low) < std::fabs(data + coupling + high) ? low : high;
  Site site{size,
            data,
            std::fabs(data + coupling),
            larger(std::fabs(data), std::fabs(coupling)),
            (curved ? forces.stiffness[i] : 0) + side.diagonal[i] * size,
            forces.coupling_size[i]};
  if (simple.role(i) == Role::kHidden) {
    site.below = std::fabs(z - landings_[0][i]), site.above = std::fabs(landings_[1][i] - z);
    return site;
  }
  if (simple.box) site.below = z - simple.box->low[i], site.above = simple.box->high[i] - z;
  const double offset = z - simple.origin[i];
  const bool joint = simple.role(i) != Role::kAlone;
  if (joint || (low < high && offset >= 0)) site.below = smaller(site.below, std::fabs(offset));
  if (joint || (low < high && offset <= 0)) site.above = smaller(site.above, std::fabs(offset));
  return site;
}

template <class Body>
auto Surveyor::add_up(const Side& side, const Forces& forces, const Body& body) {
  return context_.sum(side.space.tiles, [&](Range tile) {
    decltype(body(0, Site{})) total{};
    for (Index i = tile.begin; i < tile.end; ++i) total += body(i, site(side, forces, i));
    return total;
  });
}

// A long prox step from far away lands on the nearest bound or kink, if there is one on the way.
void Surveyor::probe_prox(Side& side, const Forces& forces) {
  const Space& space = side.space;
  const double *z = forces.z, reach = 2 * kLongest;
  const double step = space.maximum(context_, [&](Index i) {
    const double force = std::fabs(forces.subgradient[i]);
    return force > kFaint * forces.coupling_size[i] ? (reach + 2) * std::fabs(z[i]) / force : 0;
  });
  for (int k : kBlocks) {
    const auto leave = [&] {
      space.each(context_, [=, v = landings_[k].data()](Index i) {
        v[i] = z[i] + (k ? reach : -reach) * std::fabs(z[i]);
      });
    };
    landings_[k].require(space.size);
    leave();
    try {
      step > 0 ? side.prox(context_, Coefficient(1), 1 / step, landings_[k])
               : side.project(context_, landings_[k]);
      context_.agree_on_failure();
    } catch (const NonFinite&) {
      leave();  // As if nothing were on the way.
    }
  }
}

void Surveyor::measure_slacks(int s, const Forces& forces, double mean_work, Survey& survey) {
  const Side& side = model_.side(s);
  const auto presses = [=](const Site& e) {
    return e.net < e.products && e.room() * e.products <= kOnBound * mean_work;
  };
  const auto [all, short_ones] = add_up(side, forces, [&](Index, const Site& e) {
    return presses(e) ? Sums<2>{1, e.net < kShort * e.products ? 1.0 : 0.0} : Sums<2>{};
  });
  survey.has_short_slacks = short_ones > kGoodShare * all;
  if (!survey.has_short_slacks) return;
  const Coefficient& metric = magnitudes_.metric(s);
  const auto [products, slacks] = add_up(side, forces, [&](Index i, const Site& e) {
    const double unit = presses(e) ? 1 / std::sqrt(metric[i]) : 0;
    return Sums<2>{e.products * unit, e.net * unit};
  });
  survey.by_slacks = inflation(products, slacks);
}

Survey Surveyor::survey(int s, const Forces& forces) {
  Side& side = model_.side(s);
  if (side.simple.has(Joint::kCallback)) probe_prox(side, forces);
  // The work of the entries with each kind of length, and what it would be over those lengths.
  const auto [entries, products, work, data_work, displaced, curved, curved_natural, bounded,
              bounded_natural, on_bounds, near, near_natural, remote] =
      add_up(side, forces, [&](Index i, const Site& e) {
        if (e.size == 0) return Sums<13>{1};
        const double work = e.force * e.size + kLeastWork, width = e.below + e.above;
        const double bend = e.stiffness > 0 ? e.force / e.stiffness : kInfinity,
                     room = (width <= kLongest * e.size ? width : e.room()) / e.size;
        const double curved = bend <= kLongest ? work : 0, bounded = room <= kLongest ? work : 0,
                     near = 0 < room && room < kShort ? work : 0;
        const double bound =
            std::fabs(e.below < e.above ? forces.z[i] - e.below : forces.z[i] + e.above);
        const bool remote = e.stiffness == 0 && kShort * width > e.size &&
                            bound > kGoodShare * e.size && kShort * bound < e.size;
        return Sums<13>{1,
                        e.products * e.size,
                        work,
                        std::fabs(e.data) * e.size,
                        e.net * larger(e.size - e.room(), 0),
                        curved,
                        curved * smaller(bend, 1),
                        bounded,
                        bounded * smaller(room, 1),
                        room == 0 ? work : 0,
                        near,
                        near * smaller(room, 1),
                        remote ? work : 0};
      });
  Survey survey{work, data_work, displaced, remote > kShort * work};
  if (curved > kLeastMeasured * work) survey.by_curvature = inflation(curved, curved_natural);
  // A few entries may have drifted far along a face of solutions, so the majority decides.
  if (bounded > kLeastMeasured * work) {
    survey.by_bounds = 2 * near > bounded - on_bounds && near > 0
                           ? inflation(near + on_bounds, near_natural)
                           : inflation(bounded, bounded_natural);
  }
  if (!side.simple.empty()) measure_slacks(s, forces, products / larger(entries, 1), survey);
  return survey;
}

}  // namespace saddleslide
