//! Sorting by numbers. Each `sort_by` with a closure of its own is compiled anew, at about a second apiece, so all
//! that are not in a hot loop come through here.

/// The places of the keys, from the least key up. Equal ones keep their order.
pub fn ranking(keys: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
    order
}

/// Stable, from the least key up.
pub fn sort_by_number<T>(items: &mut [T], key: impl FnMut(&T) -> f64) {
    let mut sources = ranking(&items.iter().map(key).collect::<Vec<_>>());
    for first in 0..items.len() {
        let mut place = first;
        while sources[place] != first {
            let source = std::mem::replace(&mut sources[place], place);
            items.swap(place, source);
            place = source;
        }
        sources[place] = place;
    }
}

pub fn sort(numbers: &mut [f64]) {
    numbers.sort_unstable_by(f64::total_cmp);
}

/// The number that sorting would put at `place`. The others are left in no order.
pub fn nth(numbers: &mut [f64], place: usize) -> f64 {
    *numbers.select_nth_unstable_by(place, f64::total_cmp).1
}

#[cfg(test)]
mod tests {
    #[test]
    fn equal_keys_keep_their_order() {
        let mut words = ["ccc", "a", "bb", "d", "eeee", "ff", ""];
        super::sort_by_number(&mut words, |word| word.len() as f64);
        assert_eq!(words, ["", "a", "d", "bb", "ff", "ccc", "eeee"]);
    }
}
