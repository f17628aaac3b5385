//! Tunes glibc's allocator for large vectors, whose page faults otherwise rival the work done on them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ffi::{c_int, c_void};

unsafe extern "C" {
    safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    fn madvise(start: *mut c_void, length: usize, advice: c_int) -> c_int;
}

/// Larger blocks are mapped one by one, and the others lie in heaps.
const LARGEST_IN_HEAP: usize = 32 << 20;
/// The size and the alignment of a thread's heap.
const HEAP: usize = 64 << 20;

/// glibc hands every freed vector of some size back to the kernel, and each iteration would then fault the
/// same pages in again. This keeps them, and opens a whole heap at once, which huge pages need.
pub fn keep_freed_memory() {
    const TRIM_THRESHOLD: c_int = -1;
    const TOP_PAD: c_int = -2;
    const MMAP_THRESHOLD: c_int = -3;
    mallopt(MMAP_THRESHOLD, LARGEST_IN_HEAP as c_int);
    mallopt(TRIM_THRESHOLD, 256 << 20);
    mallopt(TOP_PAD, HEAP as c_int);
}

/// The system's allocator, which also asks for huge pages under large blocks and in the heaps that hold them.
struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    /// The first block of a thread that shows a model of some size, and any later one.
    const LARGE: [usize; 2] = [16 << 10, 256 << 10];
    const PAGE: usize = 4096;
    const HUGE_PAGE: usize = 2 << 20;
    const HUGE_PAGES: c_int = 14;
    const COLLAPSE: c_int = 25;
    thread_local! {
        static LAST_HEAP: Cell<usize> = const { Cell::new(0) };
    }
    if size < LARGE[0] || block.is_null() {
        return block;
    }
    let (unit, heap) = (if size < LARGEST_IN_HEAP { HEAP } else { PAGE }, block.addr() / HEAP);
    let is_first = unit == HEAP && LAST_HEAP.get() == 0;
    if (is_first || size >= LARGE[1]) && (unit == PAGE || LAST_HEAP.replace(heap) != heap) {
        let (start, lead) = (block.wrapping_sub(block.addr() % unit).cast(), block.addr() % unit);
        // SAFETY: neither advice changes the contents or the mapping, and a refusal does no harm.
        unsafe {
            madvise(start, (size + lead).next_multiple_of(unit), HUGE_PAGES);
            // The start of this heap already lies in small pages, which the first advice leaves as they are.
            if is_first {
                madvise(start, HUGE_PAGE, COLLAPSE);
            }
        }
    }
    block
}

// SAFETY: each method hands its arguments to `System` unchanged, and returns its block.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
