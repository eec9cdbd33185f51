//! Telling URLs from paths, and showing them without their secrets.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use crate::name::path_bytes;

const SCHEMES: [&str; 5] = ["s3", "gs", "az", "http", "https"];

/// In lower case; `None` for a path.
pub fn scheme(path: &Path) -> Option<&'static str> {
    let bytes = path_bytes(path);
    let end = memchr::memmem::find(bytes, b"://")?;
    SCHEMES.into_iter().find(|scheme| scheme.as_bytes().eq_ignore_ascii_case(&bytes[..end]))
}

/// What messages call an archive. A URL loses its user, its password and its query, which may grant
/// access. A path stays as it is.
pub fn display_name(archive: &Path) -> Cow<'_, Path> {
    let Some(scheme) = scheme(archive) else { return Cow::Borrowed(archive) };
    let url = archive.to_string_lossy();
    let mut rest = &url[scheme.len() + "://".len()..];

    // A password that is not escaped may hold `/`, and so does not always end with the host.
    let before_query = rest.split('?').next().unwrap_or(rest);
    let host = rest.split('/').next().unwrap_or(rest);
    let has_user =
        host.contains('@') || host.split_once(':').is_some_and(|(_, port)| !is_port(port));
    if has_user && let Some(at) = before_query.rfind('@').or_else(|| rest.rfind('@')) {
        rest = &rest[at + 1..];
    }

    if scheme.starts_with("http") {
        rest = rest.split(['?', '#']).next().unwrap_or(rest);
    }
    Cow::Owned(PathBuf::from(format!("{scheme}://{rest}")))
}

fn is_port(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_secret_of_a_url_is_shown() {
        for (url, shown) in [
            ("https://ann:secret@host/a.kpk", "https://host/a.kpk"),
            ("HTTP://secret@host:81/a.kpk?sig=secret@x#secret", "http://host:81/a.kpk"),
            ("https://ann:se/c@ret@host/a.kpk", "https://host/a.kpk"),
            ("https://ann:sec?ret@host/a.kpk", "https://host/a.kpk"),
            ("s3://id:sec/ret@bucket/a.kpk", "s3://bucket/a.kpk"),
            ("s3://bucket/ann@home?.kpk", "s3://bucket/ann@home?.kpk"),
            ("dir/http://a@b?c", "dir/http://a@b?c"),
        ] {
            assert_eq!(display_name(Path::new(url)).to_str(), Some(shown));
        }
    }
}
