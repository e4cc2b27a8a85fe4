// Aligned storage and index ranges.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <limits>
#include <memory>

namespace saddleslide {

using Index = std::int64_t;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// Rows in one tile at most. A few buffers of this length stay in the L1 cache.
constexpr Index kTile = 512;

struct Range {
  Index begin = 0;
  Index end = 0;
  Index size() const { return end - begin; }
  Range shifted(Index by) const { return {begin + by, end + by}; }
};

// Scratch for one tile, on the stack. Converts to its first entry's address.
struct TileBuffer {
  alignas(64) double entries[kTile];
  operator double*() { return entries; }
};

// Fresh memory takes far fewer faults that way.
void prefer_huge_pages(void* memory, std::size_t bytes);

// Doubles on a 64-byte boundary, zero at first. Converts to its first entry's address.
class Vector {
 public:
  Vector() = default;
  explicit Vector(Index size);
  Vector(const double* values, Index size) : Vector(size) { std::copy_n(values, size, data_); }

  // Keeps the storage and its values if the size is right already.
  Vector& require(Index size) {
    if (size != size_ || !data_) *this = Vector(size);
    return *this;
  }
  Index size() const { return size_; }
  double* data() { return data_; }
  const double* data() const { return data_; }
  operator double*() { return data_; }
  operator const double*() const { return data_; }

 private:
  struct Free {
    std::size_t mapped;  // bytes from mmap, or zero for calloc
    void operator()(void* memory) const;
  };
  std::unique_ptr<void, Free> memory_{nullptr, Free{0}};
  double* data_ = nullptr;
  Index size_ = 0;
};

// One number per entry, which never changes, so that copies share it. A uniform one stores a single
// tile, so kernels read it from cache.
class Coefficient {
 public:
  explicit Coefficient(double value = 0);
  explicit Coefficient(Vector values)
      : storage_(std::make_shared<const Vector>(std::move(values))), values_(storage_->data()) {}
  // Uniform if all values are equal.
  static Coefficient compact(Vector values) {
    const double *first = values, *last = first + values.size();
    if (first == last || std::equal(first + 1, last, first))
      return Coefficient(first == last ? 0 : *first);
    return Coefficient(std::move(values));
  }

  bool uniform() const { return mask_ == 0; }
  bool is(double value) const { return uniform() && values_[0] == value; }
  double operator[](Index i) const { return values_[i & mask_]; }
  // The entries of a range no longer than kTile.
  const double* on(Range tile) const { return values_ + (tile.begin & mask_); }
  Vector expanded(Index size) const {
    return uniform() ? filled(size, values_[0]) : Vector(values_, size);
  }

 private:
  static Vector filled(Index size, double value) {
    Vector values(size);
    std::fill_n(values.data(), size, value);
    return values;
  }

  std::shared_ptr<const Vector> storage_;
  const double* values_;
  Index mask_ = -1;
};

}  // namespace saddleslide
