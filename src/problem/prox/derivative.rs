//! The generalised Jacobian D of a proximal map, stored by its eigenvalues and eigenvectors.
//!
//! Everything that a Newton method needs is a function of D. With step t, the projector onto the
//! active face has eigenvalue 1 where d > 0, the term's curvature on that face is (1/d − 1)/t, and
//! the Hessian of its Moreau envelope is (1 − d)/t.

use std::ops::Range;

use crate::linalg::vector::{gather, scatter};

/// An eigenvector of D that is not a coordinate axis. Directions are orthonormal, and the
/// coordinates of one direction all have the same entry in [`Derivative::diagonal`].
#[derive(Clone, Debug)]
pub struct Direction {
    /// Its place in [`Derivative::components`].
    pub components: Range<usize>,
    pub eigenvalue: f64,
}

/// The Jacobian of a matrix function, diagonal in a basis of its own.
pub trait SpectralMap: Send + Sync {
    /// Overwrites `output` with φ(D) `input`, both in the block's own coordinates.
    fn apply(&self, function: &dyn Fn(f64) -> f64, input: &[f64], output: &mut [f64]);

    /// The same for an input that is zero but at a few `places`, at which alone the output is wanted.
    fn apply_at(&self, function: &dyn Fn(f64) -> f64, _places: &[usize], input: &[f64], output: &mut [f64]) {
        self.apply(function, input, output);
    }
}

#[derive(Default)]
pub struct Derivative {
    /// The eigenvalue of each coordinate: 0 where it is held at a kink or a bound, 1 where no term
    /// acts and inside a spectral block. At a tie, a coordinate counts as free.
    pub diagonal: Vec<f64>,
    pub directions: Vec<Direction>,
    /// The coordinates and values of all directions.
    pub components: Vec<(usize, f64)>,
    pub spectral: Vec<(Vec<usize>, Box<dyn SpectralMap>)>,
    /// How far each coordinate can move from the prox point before it meets a kink or a bound, as
    /// the ends of that interval. Infinite where there is none.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Derivative {
    /// Becomes the identity on `len` coordinates, keeping its buffers.
    pub fn reset(&mut self, len: usize) {
        for (values, fill) in [
            (&mut self.diagonal, 1.0),
            (&mut self.lower, f64::NEG_INFINITY),
            (&mut self.upper, f64::INFINITY),
        ] {
            values.clear();
            values.resize(len, fill);
        }
        self.directions.clear();
        self.components.clear();
        self.spectral.clear();
    }

    /// Adds an eigenvector, given as a unit vector.
    pub fn push_direction(&mut self, eigenvalue: f64, unit: impl IntoIterator<Item = (usize, f64)>) {
        let start = self.components.len();
        self.components.extend(unit);
        if self.components.len() > start {
            self.directions.push(Direction { components: start..self.components.len(), eigenvalue });
        }
    }

    pub fn is_diagonal(&self) -> bool {
        self.directions.is_empty() && self.spectral.is_empty()
    }

    /// Each direction's components, with what φ(D) adds along it to φ of the diagonal.
    pub fn corrections<'a>(
        &'a self,
        function: impl Fn(f64) -> f64 + 'a,
    ) -> impl Iterator<Item = (&'a [(usize, f64)], f64)> + 'a {
        self.directions.iter().map(move |direction| {
            let components = &self.components[direction.components.clone()];
            (components, function(direction.eigenvalue) - function(self.diagonal[components[0].0]))
        })
    }

    /// Overwrites `output` with φ(D) `input`.
    pub fn apply(&self, function: impl Fn(f64) -> f64, input: &[f64], output: &mut [f64]) {
        self.apply_within(function, None, input, output);
    }

    /// The same for an input that is zero but at some ascending `places`, where alone the output is wanted.
    pub fn apply_within(
        &self,
        function: impl Fn(f64) -> f64,
        places: Option<&[usize]>,
        input: &[f64],
        output: &mut [f64],
    ) {
        match places {
            Some(places) => places.iter().for_each(|&i| output[i] = function(self.diagonal[i]) * input[i]),
            None => (output.iter_mut().zip(input).zip(&self.diagonal))
                .for_each(|((out, &v), &d)| *out = function(d) * v),
        }
        for (components, weight) in self.corrections(&function) {
            let along: f64 = components.iter().map(|&(i, u)| u * input[i]).sum();
            for &(i, u) in components {
                output[i] += weight * along * u;
            }
        }
        for (indices, map) in &self.spectral {
            let block = indices[0]..indices[0] + indices.len();
            if indices.iter().zip(block.clone()).fold(true, |all, (&i, k)| all & (i == k)) {
                let (input, output) = (&input[block.clone()], &mut output[block.clone()]);
                match places {
                    Some(places) => {
                        let own = places[places.partition_point(|&i| i < block.start)..]
                            .iter()
                            .take_while(|&&i| i < block.end);
                        map.apply_at(
                            &function,
                            &own.map(|i| i - block.start).collect::<Vec<_>>(),
                            input,
                            output,
                        )
                    }
                    None => map.apply(&function, input, output),
                }
                continue;
            }
            let mut image = vec![0.0; indices.len()];
            map.apply(&function, &gather(input, indices), &mut image);
            scatter(&image, indices, output);
        }
    }
}
