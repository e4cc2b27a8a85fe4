// Algebraic multigrid for elliptic matrices, singular ones included: smoothed aggregation, one
// damped Jacobi sweep before and after, and a V-cycle. It is a fixed symmetric positive definite
// map, as CG and MINRES need.
#pragma once

#include "linalg/space.hpp"
#include "precondition/aggregation.hpp"
#include "precondition/jumps.hpp"
#include "precondition/share.hpp"

namespace saddleslide {

class Multigrid {
 public:
  // `packed` is the same matrix as an operator, if there is one already. `near_null` replaces the
  // constants on each component, in a lone process.
  Multigrid(const Assembler& assembler, Share matrix, std::shared_ptr<Operator> packed = {},
            std::vector<Vector> near_null = {});

  // out ≈ A⁻¹ r. Polls with its work.
  void apply(Context& context, const double* r, double* out);

  // False if the matrix does not coarsen. Then a cycle is its sweeps alone.
  bool has_coarse_levels() const { return levels_.size() > 1; }
  const JumpLayer* layer() const { return layer_.get(); }
  // The unknowns of each level on this rank.
  std::vector<Index> sizes() const;

 private:
  struct Transfer {
    std::shared_ptr<Operator> matrix;
    Tiling tiles;
  };
  struct Level {
    Space space;
    Transfer own;  // The matrix, or if `exact` its inverse.
    Transfer down{}, up{};
    bool exact = false;
    Vector smoother{};  // The weights of a Jacobi sweep.
    Vector rhs{}, solution{}, guess{}, residual{};
  };

  void prepare_sweep(Context& context, const double* diagonal, Level& level);
  void cycle(Context& context, std::size_t k, const double* b, double* out);

  std::vector<Level> levels_;
  std::unique_ptr<JumpLayer> layer_;
  double work_ = 0;
};

}  // namespace saddleslide
