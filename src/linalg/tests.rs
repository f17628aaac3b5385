use super::random::Random;
use super::vector::{distance, dot, norm};
use super::*;

fn random_matrix(rows: usize, cols: usize, random: &mut Random) -> Dense {
    Dense::new(rows, cols, random.normals(rows * cols))
}

#[test]
fn products_of_every_shape_match_their_definition() {
    let mut random = Random::new(1);
    let shapes = [
        (3, 4, 2),
        (50, 131, 1),
        (50, 131, 5),
        (17, 64, 7),
        (64, 9001, 12),
        (300, 200, 40),
        (40, 12_000, 1),
        (1001, 37, 5),
    ];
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

#[test]
fn gram_matrices_match_their_definition() {
    let mut random = Random::new(2);
    let (a, v) = (random_matrix(701, 43, &mut random), random.normals(43));
    let columns: Vec<&[f64]> = a.data.chunks(a.rows).collect();
    for gap in [2, 50, 1000] {
        let weights: Vec<f64> =
            (1..=a.rows).map(|i| if i % gap == 0 { 0.0 } else { random.uniform() }).collect();
        let entry = |i: usize, j: usize| (0..a.rows).map(|k| weights[k] * a[(k, i)] * a[(k, j)]).sum::<f64>();
        for count in [5, 43] {
            let (found, wanted) =
                (weighted_products(&columns, count, &weights), Dense::from_fn(43, count, entry));
            assert!(distance(&found.data, &wanted.data) < 1e-13 * norm(&wanted.data));
        }
        let (mut found, mut wanted) = (vec![0.0; 43], vec![0.0; 43]);
        RoundedGram::new(&columns, &weights).apply(&v, &mut found);
        Matrix::from(Dense::from_fn(43, 43, entry)).apply(&v, &mut wanted);
        assert!(distance(&found, &wanted) < 1e-7 * norm(&wanted));
    }
}

#[test]
fn eigenvectors_are_orthonormal_however_close_their_values() {
    let (size, mut random) = (60, Random::new(3));
    let basis = random_matrix(size, size, &mut random).svd().unwrap().u;
    for gap in [1.0, 1e-4, 1e-7, 1e-11, 0.0] {
        let values: Vec<f64> =
            (0..size).map(|k| (k / 3) as f64 * 3.0 + (k % 3) as f64 * gap - 20.0).collect();
        let matrix = Eigen { values: values.clone(), vectors: basis.clone() }.map(|value| value);
        let found = matrix.symmetric_eigen().unwrap();
        assert!(
            distance(&found.values, &values) < 1e-12
                && distance(&matrix.eigenvalues().unwrap(), &values) < 1e-12
        );
        assert!(distance(&found.map(|_| 1.0).data, &Dense::identity(size).data) < 1e-11, "{gap}");
        assert!(distance(&found.map(|value| value).data, &matrix.data) < 1e-12 * norm(&matrix.data), "{gap}");
    }
}

#[test]
fn the_shortcuts_to_singular_values_agree_with_the_decomposition() {
    let mut random = Random::new(4);
    for rank in [3, 70] {
        let (left, right) = (random_matrix(90, rank, &mut random), random_matrix(rank, 70, &mut random));
        let matrix = Dense::product(left.view(), right.view());
        let wanted = matrix.svd().unwrap().values;
        assert!(distance(&matrix.singular_values().unwrap(), &wanted) < 1e-13 * wanted[0]);
        assert!(distance(&matrix.leading_svd().unwrap().values[..3], &wanted[..3]) < 1e-13 * wanted[0]);
        assert!(distance(&matrix.rough_singular_values().unwrap(), &wanted) < 1e-11 * wanted[0]);
        assert_eq!(
            matrix.close_singular_values().is_some_and(|found| distance(&found, &wanted) < 1e-11 * wanted[0]),
            rank == 70
        );
    }
}
