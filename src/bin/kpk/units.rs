//! Numbers as people write and read them.

/// Parses `4096`, `64k`, `1.5G` or `10MiB`. Every unit is a power of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) =
        text.split_at(text.find(|c: char| c != '.' && !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_lowercase();
    let power = ["", "k", "m", "g", "t", "p"].iter().position(|prefix| {
        unit.strip_prefix(prefix)
            .is_some_and(|rest| ["", "b"].contains(&rest) || (rest == "ib" && !prefix.is_empty()))
    });
    let size =
        power.map(|power| 1u64 << (10 * power)).and_then(|scale| match number.parse::<u64>() {
            Ok(whole) => whole.checked_mul(scale),
            Err(_) => number
                .parse::<f64>()
                .ok()
                .map(|n| n * scale as f64)
                .filter(|&n| n < u64::MAX as f64)
                .map(|n| n as u64),
        });
    size.ok_or_else(|| "expected a size such as 4096, 64K, 500M or 1.5G".to_owned())
}

/// A size to about three figures.
pub fn size(bytes: u64) -> String {
    match bytes.checked_ilog2().unwrap_or(0) as usize / 10 {
        0 => format!("{bytes} B"),
        power => {
            let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power - 1];
            format!("{:.1} {unit}", bytes as f64 / (1u64 << (10 * power)) as f64)
        }
    }
}

/// Packed size over size, so lower is better; `None` where there is no size.
pub fn ratio(packed: u64, size: u64) -> Option<f64> {
    (size > 0).then(|| packed as f64 / size as f64)
}

pub fn ratio_text(packed: u64, size: u64) -> String {
    ratio(packed, size).map_or("-".to_owned(), |ratio| format!("{ratio:.3}"))
}

pub fn count(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

pub fn entries(number: u64) -> String {
    count(number, "entry", "entries")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse() {
        for (text, size) in [
            ("0", 0),
            ("7b", 7),
            ("64k", 65536),
            ("1.5G", 3 << 29),
            ("10 MiB", 10 << 20),
            ("2MB", 2 << 20),
        ] {
            assert_eq!(parse_size(text), Ok(size), "{text}");
        }
        for text in ["", "-1", "M", "1X", "1.2.3", "1ib", "99999999999P", "99999999999999999999"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
