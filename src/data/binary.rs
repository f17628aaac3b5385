//! Arrays of machine numbers, as NumPy and MATLAB store them.

use std::io::Read;

use super::source::{Source, read_fault};
use crate::budget::check_size;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Matrix, Shape};

/// A type of number, in NumPy's notation: `f` and 8 is a double.
#[derive(Clone, Copy)]
pub struct Element {
    pub size: usize,
    big_endian: bool,
    decode: fn(&[u8], &mut [f64]),
}

impl Element {
    pub fn new(kind: char, size: usize, big_endian: bool) -> Option<Self> {
        macro_rules! decoder {
            ($type:ty, $widen:expr) => {
                |bytes: &[u8], values: &mut [f64]| {
                    for (value, &item) in values.iter_mut().zip(bytes.as_chunks().0) {
                        *value = $widen(<$type>::from_le_bytes(item));
                    }
                }
            };
        }
        let decode: fn(&[u8], &mut [f64]) = match (kind, size) {
            ('b' | 'u', 1) => decoder!(u8, f64::from),
            ('u', 2) => decoder!(u16, f64::from),
            ('u', 4) => decoder!(u32, f64::from),
            ('u', 8) => decoder!(u64, |value| value as f64),
            ('i', 1) => decoder!(i8, f64::from),
            ('i', 2) => decoder!(i16, f64::from),
            ('i', 4) => decoder!(i32, f64::from),
            ('i', 8) => decoder!(i64, |value| value as f64),
            ('f', 2) => decoder!(u16, half_precision),
            ('f', 4) => decoder!(f32, f64::from),
            ('f', 8) => decoder!(f64, f64::from),
            _ => return None,
        };
        Some(Self { size, big_endian, decode })
    }

    /// Fills `values` from the stream.
    pub fn read_into(self, source: &mut Source<'_>, values: &mut [f64]) -> Fallible<()> {
        const AT_A_TIME: usize = 1 << 15;
        let mut buffer = vec![0; values.len().min(AT_A_TIME) * self.size];
        for values in values.chunks_mut(AT_A_TIME) {
            let bytes = &mut buffer[..values.len() * self.size];
            source.read_exact(bytes).map_err(read_fault)?;
            if self.big_endian {
                bytes.chunks_exact_mut(self.size).for_each(<[u8]>::reverse);
            }
            (self.decode)(bytes, values);
        }
        Ok(())
    }

    pub fn read(self, source: &mut Source<'_>, count: usize) -> Fallible<Vec<f64>> {
        source.check_holds(Shape::column(count), self.size)?;
        let mut values = vec![0.0; check_size(count, 1)?];
        self.read_into(source, &mut values)?;
        Ok(values)
    }
}

fn half_precision(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f64::from(bits & 0x3ff) / 1024.0);
    let magnitude = match exponent {
        0 => fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// The matrix that an array's axes stand for. Beyond two axes, those of length 1 are dropped.
pub fn matrix_shape(axes: &[usize]) -> Fallible<Shape> {
    let described = axes.iter().map(usize::to_string).collect::<Vec<_>>().join("×");
    let kept: Vec<usize> = axes.iter().copied().filter(|&length| length != 1 || axes.len() <= 2).collect();
    match kept[..] {
        _ if axes.contains(&0) => Err(Fault::new(format!("the array is empty ({described})"))),
        [] => Ok(Shape::SCALAR),
        [rows] => Ok(Shape::column(rows)),
        [rows, cols] => Ok(Shape::new(rows, cols)),
        [rows, cols, pages] => Ok(Shape::new(rows, cols.saturating_mul(pages))),
        _ => Err(Fault::new(format!("the array has {} dimensions ({described})", axes.len()))
            .help("a value is a matrix or a stack of matrices: reshape it before saving")),
    }
}

/// The number of pages, if [`matrix_shape`] lays those of a stack side by side.
pub fn pages_of(axes: &[usize]) -> Option<usize> {
    axes.iter().copied().filter(|&length| length != 1).nth(2)
}

/// Passes an array on unless it holds NaN.
pub fn without_nan(array: Array) -> Fallible<Array> {
    for part in [Some(&array.re), array.im.as_ref()].into_iter().flatten() {
        let Some(k) = part.stored().iter().position(|value| value.is_nan()) else { continue };
        let (i, j) = match &**part {
            Matrix::Dense(dense) => (k % dense.rows, k / dense.rows),
            Matrix::Sparse(sparse) => {
                (sparse.indices[k] as usize, sparse.starts.partition_point(|&start| start <= k) - 1)
            }
        };
        let width = array.shape().page(array.pages).cols;
        let page = array.pages.map_or(String::new(), |_| format!(", page {}", j / width + 1));
        let message =
            format!("row {}, column {}{page}: {} is not a number", i + 1, j % width + 1, part.stored()[k]);
        return Err(Fault::new(message).help("fill in or remove such entries"));
    }
    Ok(array)
}
