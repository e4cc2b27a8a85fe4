// A model as a function of some of its entries, with the others fixed.
#pragma once

#include "transform/subset.hpp"
#include "transform/transform.hpp"

namespace saddleslide {

// Which entries of a side can be fixed, as far as its smooth terms go.
enum class Fixable { kNone, kAtZero, kAnywhere };
Fixable fixable(const Side& side);

Vector selected(const double* all, const Selection& kept);
Coefficient selected(const Coefficient& all, const Selection& kept);
// `kept` holds each group in whole or not at all, but may hold a part of a simplex.
SimpleTerms selected(const Context& context, const SimpleTerms& all, const Selection& kept,
                     Index size);
std::vector<Range> cut_into_parts(const Csr& matrix, const Selection& rows);
Csr selected(const Workers& workers, const Csr& matrix, const Selection& rows,
             const Selection& columns);

// The side over `kept`, with these simple terms. `fixed` holds the other entries, and zero for
// those kept. `linear`, over `kept`, and `constant` are added to it.
std::shared_ptr<Side> restricted(Context& context, Side& side, const Selection& kept,
                                 const double* fixed, Vector linear, double constant,
                                 SimpleTerms simple);

class Restriction final : public Transform {
 public:
  // The entries that are not kept stay as in z. `coupling` is B's local part.
  Restriction(Context& context, Model& model, const Csr& coupling, Pair<Selection> kept,
              PointView z);

  const Selection& kept(int s) const { return kept_[s]; }
  void forward(PointView z, Point& out) override;
  void undo(PointView z, Point& out) override;
  void undo_ray(int s, const double* ray, Point& out) override;
  // `out` is zero outside the selection.
  void spread(int s, const double* values, Vector& out) const;

 private:
  Pair<Selection> kept_;
  Point fixed_;
};

}  // namespace saddleslide
