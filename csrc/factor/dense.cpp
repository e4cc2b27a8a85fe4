#include "factor/dense.hpp"

#include <algorithm>

#include "factor/double_double.hpp"

namespace saddleslide {
namespace {

constexpr Row kChunk = 256;  // Rows whose sums stay in a buffer on the stack.

template <class Real>
constexpr bool kIsDouble = std::is_same_v<Real, double>;

template <int kLanes>
struct Lanes {
  typedef double Pack __attribute__((vector_size(8 * kLanes), aligned(8), may_alias));
  static Pack& at(double* place) { return *reinterpret_cast<Pack*>(place); }
  static const Pack& at(const double* place) { return *reinterpret_cast<const Pack*>(place); }
};

// y -= Σ_c factors[c] x[:, c], over kCount columns.
template <int kLanes, int kCount, class Real>
void subtract_columns(Row height, const Real* x, Index stride, const Real* factors, Real* y) {
  Real f[kCount];
  std::copy_n(factors, kCount, f);
  Row i = 0;
  if constexpr (kIsDouble<Real>) {
    using L = Lanes<kLanes>;
    for (; i + kLanes <= height; i += kLanes) {
      typename L::Pack sum = L::at(y + i);
      for (int c = 0; c < kCount; ++c) sum -= f[c] * L::at(x + c * stride + i);
      L::at(y + i) = sum;
    }
  }
#pragma GCC unroll 1
  for (Row left = kIsDouble<Real> ? height % kLanes : height; left > 0; --left, ++i) {
    Real sum = y[i];
    for (int c = 0; c < kCount; ++c) sum = sum - f[c] * x[c * stride + i];
    y[i] = sum;
  }
}

// y -= block · x
template <int kLanes, class Real>
void subtract_image(const DenseBlock<Real>& b, const Real* x, Real* y) {
  Row j = 0;
  for (; kIsDouble<Real> && j + 4 <= b.width; j += 4) {
    subtract_columns<kLanes, 4>(b.height, b.values + j * b.stride, b.stride, x + j, y);
  }
  for (; j < b.width; ++j) {
    subtract_columns<kLanes, 1>(b.height, b.values + j * b.stride, b.stride, x + j, y);
  }
}

// out[c] -= x[:, c]ᵀy, over kCount columns.
template <int kLanes, int kCount, class Real>
void subtract_dots(Row height, const Real* x, Index stride, const Real* y, Real* out) {
  Real rest[kCount];
  std::copy_n(out, kCount, rest);
  Row i = 0;
  if constexpr (kIsDouble<Real>) {
    using L = Lanes<kLanes>;
    if (height >= kLanes) {
      typename L::Pack sums[kCount] = {};
      for (; i + kLanes <= height; i += kLanes) {
        for (int c = 0; c < kCount; ++c) sums[c] += L::at(x + c * stride + i) * L::at(y + i);
      }
      for (int c = 0; c < kCount; ++c) {
        for (int lane = 0; lane < kLanes; lane += 2) rest[c] -= sums[c][lane] + sums[c][lane + 1];
      }
    }
  }
#pragma GCC unroll 1
  for (Row left = kIsDouble<Real> ? height % kLanes : height; left > 0; --left, ++i) {
    for (int c = 0; c < kCount; ++c) rest[c] = rest[c] - x[c * stride + i] * y[i];
  }
  std::copy_n(rest, kCount, out);
}

// y[rows] -= block · x
template <int kLanes, class Real>
void scatter_image(const DenseBlock<Real>& b, const Real* x, const Row* rows, Real* y) {
  alignas(64) Real part[kChunk];
  for (Row first = 0; first < b.height; first += kChunk) {
    const Row height = std::min(kChunk, b.height - first);
    for (Row i = 0; i < height; ++i) part[i] = y[rows[first + i]];
    subtract_image<kLanes>({b.values + first, b.stride, height, b.width}, x, part);
    for (Row i = 0; i < height; ++i) y[rows[first + i]] = part[i];
  }
}

template <int kLanes, class Real>
void update_by_columns(const Update<Real>& u, Real* factors) {
  for (Row j = 0; j < u.width; ++j) {
    for (Row k = 0; k < u.depth; ++k) factors[k] = u.pivots[k] * u.right[k * u.stride + j];
    const Row i = std::clamp(j - u.skew, 0, u.height);
    scatter_image<kLanes>({u.left + i, u.stride, u.height - i, u.depth}, factors, u.rows + i,
                          u.target + u.columns[j] * u.target_stride);
  }
}

// The product in tiles that live in registers: 24 of them with AVX-512, else 12.
template <int kLanes>
struct Tiles {
  using L = Lanes<kLanes>;
  static constexpr Row kColumns = kLanes == 8 ? 8 : 4;
  static_assert(kMaxWidth % kColumns == 0);

  static void update(const Update<double>& u, double* scratch) {
    for (Row j = 0; j < u.width; j += kColumns) {
      const Row columns = std::min(kColumns, u.width - j);
      double* scaled = scratch + j * u.depth;
      for (Row k = 0; k < u.depth; ++k, scaled += kColumns) {
        copy_padded<kColumns>(u.right + k * u.stride + j, columns, u.pivots[k], scaled);
      }
    }
    Row i = 0;
    for (; u.height - i > 2 * kLanes; i += 3 * kLanes) update_strip<3>(u, scratch, i);
    for (; i < u.height; i += kLanes) update_strip<1>(u, scratch, i);
  }

 private:
  template <Row kPacks>
  static void update_strip(const Update<double>& u, const double* scaled, Row i) {
    constexpr Row kRows = kPacks * kLanes;
    alignas(64) double strip[kMaxWidth * kRows];
    const Row rows = std::min(kRows, u.height - i);
    for (Row k = 0; k < u.depth; ++k)
      copy_padded<kRows>(u.left + k * u.stride + i, rows, 1, strip + k * kRows);
    // The next strip is fetched a few columns at a time, while this one is multiplied.
    const Row width = std::min(u.width, i + rows + u.skew);
    for (Row j = 0, k = 0; j < width; j += kColumns) {
      for (; k < u.depth && k * width < (j + kColumns) * u.depth; ++k) {
        for (Row r = kRows + 7; r < 2 * kRows + 7; r += 8)
          __builtin_prefetch(u.left + k * u.stride + i + r, 0, 2);
      }
      update_tile<kPacks>(u, strip, scaled + j * u.depth, i, j);
    }
  }

  template <Row kCount>
  static void copy_padded(const double* from, Row count, double factor, double* to) {
    if (count == kCount) {
      for (Row i = 0; i < kCount; i += kLanes) L::at(to + i) = factor * L::at(from + i);
    } else {
      SADDLESLIDE_INDEPENDENT
      for (Row i = 0; i < kCount; ++i) to[i] = i < count ? factor * from[i] : 0;
    }
  }

  template <Row kPacks>
  static void update_tile(const Update<double>& u, const double* strip, const double* scaled, Row i,
                          Row j) {
    constexpr Row kRows = kPacks * kLanes;
    typename L::Pack sums[kColumns][kPacks] = {};
    for (Row k = 0; k < u.depth; ++k, strip += kRows, scaled += kColumns) {
#pragma GCC unroll 8
      for (Row c = 0; c < kColumns; ++c) {
#pragma GCC unroll 3
        for (Row p = 0; p < kPacks; ++p) sums[c][p] += scaled[c] * L::at(strip + p * kLanes);
      }
    }
    alignas(64) double tile[kColumns][kRows];
#pragma GCC unroll 8
    for (Row c = 0; c < kColumns; ++c) {
#pragma GCC unroll 3
      for (Row p = 0; p < kPacks; ++p) L::at(tile[c] + p * kLanes) = sums[c][p];
    }
    const Row height = std::min(kRows, u.height - i), width = std::min(kColumns, u.width - j);
    for (Row first = 0; first < height; first += kLanes) {
      const Row count = std::min(kLanes, height - first);
      const Row* rows = u.rows + i + first;
      const bool contiguous = rows[count - 1] - rows[0] == kLanes - 1 && count == kLanes;
      for (Row c = 0; c < width; ++c) {
        double* target = u.target + u.columns[j + c] * u.target_stride;
        if (contiguous) {
          L::at(target + rows[0]) -= L::at(tile[c] + first);
        } else {
          for (Row r = 0; r < count; ++r) target[rows[r]] -= tile[c][first + r];
        }
      }
    }
  }
};

}  // namespace

template <class Real>
[[gnu::noinline]] void subtract_product(const Update<Real>& update, Real* scratch) {
  vectorized([&](auto lanes) {
    if constexpr (kIsDouble<Real>) {
      if (update.width > 2) return Tiles<lanes()>::update(update, scratch);
    }
    update_by_columns<lanes()>(update, scratch);
  });
}

template <class Real>
Row eliminate(const Panel& panel, Real* block, Range rows, const Pivots<Real>& pivots,
              const Row* counting, Real* scratch) {
  constexpr Row kBlock = 16;
  const Index stride = panel.height;
  const Row begin = static_cast<Row>(rows.begin), end = static_cast<Row>(rows.end);
  Row replaced = 0;
  for (Row first = 0; first < panel.width; first += kBlock) {
    const Row width = std::min(kBlock, panel.width - first), top = std::max(begin, first);
    if (first > 0) {
      subtract_product<Real>({block + top, block + first, stride, pivots.values, end - top, width,
                              first, top - first, block, stride, counting + top, counting + first},
                             scratch);
    }
    vectorized([&](auto lanes) {
      const Real* earlier = block + first * stride;
      for (Row j = first; j < first + width; ++j) {
        Real factors[kBlock];
        for (Row k = first; k < j; ++k) {
          factors[k - first] = pivots.values[k] * block[k * stride + j];
        }
        Real* column = block + j * stride;
        Row i = std::max(begin, j);
        subtract_image<lanes()>({earlier + i, stride, end - i, j - first}, factors, column + i);
        if (begin == 0) replaced += pivots.set(j, column[i++]);
        const Real inverse = pivots.inverses[j];
        for (; i < end; ++i) column[i] = flushed(column[i] * inverse);
      }
    });
  }
  return replaced;
}

template <class Real>
void solve_lower(const DenseBlock<Real>& b, Real* x) {
  vectorized([=](auto lanes) {
    for (Row first = 0; first < b.width; first += 4) {
      const Row end = std::min(first + 4, b.width);
      for (Row j = first; j < end; ++j) {
        for (Row i = j + 1; i < end; ++i) x[i] = x[i] - b.values[j * b.stride + i] * x[j];
      }
      if (end == b.width) break;
      subtract_columns<lanes(), 4>(b.width - end, b.values + first * b.stride + end, b.stride,
                                   x + first, x + end);
    }
  });
}

template <class Real>
void solve_upper(const DenseBlock<Real>& b, Real* x) {
  vectorized([=](auto lanes) {
    for (Row first = (b.width - 1) / 4 * 4; first >= 0; first -= 4) {
      const Row end = std::min(first + 4, b.width);
      if (end < b.width) {
        subtract_dots<lanes(), 4>(b.width - end, b.values + first * b.stride + end, b.stride,
                                  x + end, x + first);
      }
      for (Row j = end - 1; j >= first; --j) {
        for (Row i = j + 1; i < end; ++i) x[j] = x[j] - b.values[j * b.stride + i] * x[i];
      }
    }
  });
}

template <class Real>
void subtract_scattered(const DenseBlock<Real>& b, const Real* x, const Row* rows, Real* y) {
  vectorized([=](auto lanes) { scatter_image<lanes()>(b, x, rows, y); });
}

template <class Real>
void subtract_gathered(const DenseBlock<Real>& b, const Real* y, const Row* rows, Real* x) {
  vectorized([=](auto lanes) {
    alignas(64) Real part[kChunk];
    for (Row first = 0; first < b.height; first += kChunk) {
      const Row height = std::min(kChunk, b.height - first);
      for (Row i = 0; i < height; ++i) part[i] = y[rows[first + i]];
      const Real* column = b.values + first;
      Row j = 0;
      for (; j + 4 <= b.width; j += 4) {
        subtract_dots<lanes(), 4>(height, column + j * b.stride, b.stride, part, x + j);
      }
      for (; j < b.width; ++j) {
        subtract_dots<lanes(), 1>(height, column + j * b.stride, b.stride, part, x + j);
      }
    }
  });
}

#define SADDLESLIDE_DENSE_KERNELS(Real)                                                       \
  template void subtract_product(const Update<Real>&, Real*);                                 \
  template Row eliminate(const Panel&, Real*, Range, const Pivots<Real>&, const Row*, Real*); \
  template void solve_lower(const DenseBlock<Real>&, Real*);                                  \
  template void solve_upper(const DenseBlock<Real>&, Real*);                                  \
  template void subtract_scattered(const DenseBlock<Real>&, const Real*, const Row*, Real*);  \
  template void subtract_gathered(const DenseBlock<Real>&, const Real*, const Row*, Real*);
SADDLESLIDE_DENSE_KERNELS(double)
SADDLESLIDE_DENSE_KERNELS(DoubleDouble)

}  // namespace saddleslide
