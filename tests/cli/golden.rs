//! Archives in `fixtures/`, which every version must open. They fail when a library's output changes.

use crate::sandbox::Sandbox;

#[test]
fn golden_archives_give_back_their_files() {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures");
    let names = Sandbox::new().lines(&format!("cd '{fixtures}'; basename -s .kpk good-*.kpk"));
    assert!(names.len() > 10);
    for name in names {
        Sandbox::new().ok(&format!(
            "export KPK_PASSWORD=golden; kpk t '{fixtures}/{name}.kpk'; kpk x '{fixtures}/{name}.kpk'
            sha256sum --check '{fixtures}/{name}.sha256'"
        ));
    }
}
