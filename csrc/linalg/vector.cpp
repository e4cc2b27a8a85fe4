#include "linalg/vector.hpp"

#include <sys/mman.h>

#include <atomic>
#include <new>

namespace saddleslide {
namespace {

constexpr std::size_t kLine = 64;
constexpr std::size_t kPage = 4096;
constexpr std::size_t kHugePage = std::size_t{1} << 21;

std::uintptr_t round_up(std::uintptr_t address, std::size_t unit) {
  return (address + unit - 1) / unit * unit;
}

// Long vectors start at different offsets in a page, so that they do not compete for cache sets.
std::size_t stagger(std::size_t bytes) {
  static std::atomic<std::size_t> count{0};
  return bytes < 16 * kPage ? 0 : count.fetch_add(1) * 9 * kLine % kPage;
}

}  // namespace

void prefer_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  const auto begin = reinterpret_cast<std::uintptr_t>(memory);
  const std::uintptr_t first = round_up(begin, kHugePage),
                       last = (begin + bytes) / kHugePage * kHugePage;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

void Vector::Free::operator()(void* memory) const {
  if (mapped > 0) return void(munmap(memory, mapped));
  std::free(memory);
}

// Long vectors start on a huge page, and take memory only once they are written.
Vector::Vector(Index size) : size_(size) {
  const std::size_t bytes = static_cast<std::size_t>(size) * sizeof(double);
  const std::size_t offset = stagger(bytes), unit = bytes >= kHugePage ? kHugePage : kLine;
  const std::size_t total = bytes + offset + unit;
  // The allocator's per-thread cache serves malloc, but not calloc.
  const bool is_short = bytes < kPage;
  void* memory = is_short        ? std::malloc(total)
                 : unit == kLine ? std::calloc(total, 1)
                                 : mmap(nullptr, total, PROT_READ | PROT_WRITE,
                                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (!memory || memory == MAP_FAILED) throw std::bad_alloc();
  memory_ = {memory, Free{unit == kLine ? 0 : total}};
  const std::uintptr_t start = round_up(reinterpret_cast<std::uintptr_t>(memory), unit);
  data_ = reinterpret_cast<double*>(start + offset);
  if (is_short) std::fill_n(data_, size, 0.0);
  prefer_huge_pages(reinterpret_cast<void*>(start), bytes);
}

// Every solve makes dozens of zeros and ones, which would take longer than a small one's steps.
Coefficient::Coefficient(double value) : mask_(0) {
  struct Tile {
    alignas(kLine) double entries[kTile];
  };
  static constexpr Tile kZeros{}, kOnes = [] {
    Tile ones{};
    for (double& entry : ones.entries) entry = 1;
    return ones;
  }();
  if (value != 0 && value != 1) storage_ = std::make_shared<const Vector>(filled(kTile, value));
  values_ = storage_ ? storage_->data() : (value == 0 ? kZeros : kOnes).entries;
}

}  // namespace saddleslide
