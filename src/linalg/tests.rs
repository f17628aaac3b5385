use super::random::Random;
use super::vector::{distance, dot, norm};
use super::*;

fn random_matrix(rows: usize, cols: usize, random: &mut Random) -> Dense {
    Dense::new(rows, cols, random.normals(rows * cols))
}

#[test]
fn products_of_every_shape_match_their_definition() {
    let mut random = Random::new(1);
    let shapes =
        [(3, 4, 2), (50, 131, 1), (50, 131, 5), (17, 64, 7), (64, 9001, 12), (300, 200, 40), (40, 12_000, 1)];
    for (rows, inner, cols) in shapes {
        let (a, b) = (random_matrix(rows, inner, &mut random), random_matrix(inner, cols, &mut random));
        let (turned, y) = (a.transposed(), random_matrix(rows, cols, &mut random));
        let forward = Dense::from_fn(rows, cols, |i, j| dot(turned.col(i), b.col(j)));
        let backward = Dense::from_fn(inner, cols, |i, j| dot(a.col(i), y.col(j)));
        for matrix in [Matrix::from(a.clone()), Sparse::from_dense(&a).into()] {
            let (mut image, mut preimage) = (vec![f64::NAN; rows * cols], vec![f64::NAN; inner * cols]);
            matrix.apply(&b.data, &mut image);
            matrix.apply_transposed(&y.data, &mut preimage);
            assert!(distance(&image, &forward.data) < 1e-13 * norm(&image));
            assert!(distance(&preimage, &backward.data) < 1e-13 * norm(&preimage));
        }
        let mut cancelled = forward.clone();
        multiply_add(cancelled.view_mut(), -1.0, a.view(), b.view());
        assert!(norm(&cancelled.data) < 1e-13 * norm(&forward.data));
    }
}

#[test]
fn cholesky_solves_what_is_positive_and_refuses_the_rest() {
    let mut random = Random::new(2);
    for size in [1, 5, 60] {
        let gram = Matrix::from(random_matrix(2 * size, size, &mut random)).gram(&vec![1.0; 2 * size]);
        for matrix in [gram.clone(), gram.sparse().into_owned().into()] {
            let (x, mut right) = (random.normals(size), vec![0.0; size]);
            matrix.apply(&x, &mut right);
            Cholesky::new(matrix.clone(), &mut None).unwrap().solve(&mut right);
            assert!(distance(&right, &x) < 1e-10);
            assert!(Cholesky::new(matrix.plus_diagonal(&vec![-1e4; size]), &mut None).is_none());
        }
    }
}

#[test]
fn the_preconditioner_takes_out_smooth_errors_on_a_mesh() {
    const SIDE: u32 = 60;
    let mut triplets = Vec::new();
    for node in 0..SIDE * SIDE {
        triplets.push((node, node, 4.0));
        for step in [1, SIDE].into_iter().filter(|&step| node / step % SIDE + 1 < SIDE) {
            triplets.extend([(node, node + step, -1.0), (node + step, node, -1.0)]);
        }
    }
    let len = (SIDE * SIDE) as usize;
    let laplacian = Sparse::from_triplets(len, len, &triplets);
    let (preconditioner, laplacian) = (IncompleteCholesky::new(&laplacian).unwrap(), Matrix::from(laplacian));
    let wave = |k: u32| (std::f64::consts::PI * f64::from(k + 1) / f64::from(SIDE + 1)).sin();
    let smoothest: Vec<f64> = (0..SIDE * SIDE).map(|node| wave(node % SIDE) * wave(node / SIDE)).collect();
    let mut image = vec![0.0; len];
    laplacian.apply(&smoothest, &mut image);
    preconditioner.solve(&mut image);
    // An exact inverse recovers all of this error, and the incomplete factor alone about a hundredth.
    let recovered = dot(&smoothest, &image) / dot(&smoothest, &smoothest);
    assert!((0.1..2.0).contains(&recovered), "{recovered}");
}
