//! Lists the crate's public API from rustdoc's JSON: `tightwire-api FILE`.
//!
//! Each line is something that a program may rely on, so a compatible change only adds lines.

use std::{collections::BTreeSet, env, error::Error, fs};

use rustdoc_types::{Attribute, Crate, Id, Item, ItemEnum, StructKind, VariantKind};

/// Auto traits that a program on stable Rust cannot name.
const UNSTABLE_TRAITS: [&str; 3] =
    ["::Freeze for", "::StructuralPartialEq for", "::UnsafeUnpin for"];

fn main() -> Result<(), Box<dyn Error>> {
    let path = env::args_os().nth(1).ok_or("usage: tightwire-api FILE")?;
    let krate: Crate = serde_json::from_slice(&fs::read(&path)?)?;
    let api = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true).build()?;
    let mut lines = BTreeSet::new();
    for public in api.items() {
        let (line, item) = (normalised(&public.to_string()), krate.index.get(&public.id()));
        let is_negative =
            matches!(item.map(|item| &item.inner), Some(ItemEnum::Impl(it)) if it.is_negative);
        if is_negative || UNSTABLE_TRAITS.iter().any(|name| line.contains(name)) {
            continue;
        }
        let is_sealed = line.ends_with("::Sealed");
        if !is_sealed && let Some(members) = item.and_then(|item| closed_members(item, &krate)) {
            let names = members.iter().filter_map(|id| krate.index.get(id)?.name.as_deref());
            let names = Vec::from_iter(BTreeSet::from_iter(names));
            lines.insert(format!("{line} needs only {{{}}}", names.join(", ")));
        }
        lines.insert(line);
    }
    lines.iter().for_each(|line| println!("{line}"));
    Ok(())
}

/// Drops what no program can see: which name for `Result` the source uses, and a private field.
fn normalised(line: &str) -> String {
    let line =
        line.replace("core::result::Result", "Result").replace("tightwire::Result<", "Result<");
    line.trim_end_matches("(_)").to_owned()
}

/// The members that a match, a literal or an `impl` must name in full, so that one more would break
/// it: variants, fields, or a trait's items that have no default.
fn closed_members(item: &Item, krate: &Crate) -> Option<Vec<Id>> {
    if item.attrs.contains(&Attribute::NonExhaustive) {
        return None;
    }
    let is_required = |id: &Id| match krate.index.get(id).map(|item| &item.inner) {
        Some(ItemEnum::Function(function)) => !function.has_body,
        Some(ItemEnum::AssocType { type_, .. }) => type_.is_none(),
        Some(ItemEnum::AssocConst { value, .. }) => value.is_none(),
        _ => false,
    };
    match &item.inner {
        ItemEnum::Enum(it) => Some(it.variants.clone()),
        ItemEnum::Trait(it) => Some(it.items.iter().copied().filter(is_required).collect()),
        ItemEnum::Struct(it) => match &it.kind {
            StructKind::Unit => Some(Vec::new()),
            StructKind::Plain { fields, has_stripped_fields: false } => Some(fields.clone()),
            _ => None,
        },
        ItemEnum::Variant(it) => match &it.kind {
            VariantKind::Struct { fields, .. } => Some(fields.clone()),
            _ => None,
        },
        _ => None,
    }
}
