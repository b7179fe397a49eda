//! Filters and pages.

use serde_json::{Value, json};

use crate::http::{Request, Response};

/// `field` gives what the filters look at, so that only the page's own items need be described.
pub fn page<T>(
    request: &Request,
    kind: &str,
    items: &[T],
    hides_totals: bool,
    field: fn(&T, &str) -> Value,
    describe: &dyn Fn(&T) -> Value,
) -> Response {
    let selector = request.query("label_selector");
    let wanted = ["name", "fingerprint"].map(|name| (name, request.query(name)));
    let passes = |item: &&T| {
        wanted.iter().all(|(name, value)| value.as_ref().is_none_or(|it| field(item, name) == *it))
            && selector.as_ref().is_none_or(|selector| selects(selector, &field(item, "labels")))
    };
    let items: Vec<_> = items.iter().filter(passes).collect();
    let (page, size) = (request.number("page", 1), request.number("per_page", 25).min(50));
    let total = (!hides_totals).then_some(items.len());
    let pagination = json!({
        "page": page,
        "per_page": size,
        "previous_page": (page > 1).then(|| page - 1),
        "next_page": (page * size < items.len()).then_some(page + 1),
        "last_page": total.map(|total| total.div_ceil(size).max(1)),
        "total_entries": total,
    });
    let items: Vec<_> =
        items.into_iter().skip((page - 1) * size).take(size).map(describe).collect();
    Response::json(200, json!({kind: items, "meta": {"pagination": pagination}}))
}

fn selects(mut selector: &str, labels: &Value) -> bool {
    while !selector.is_empty() {
        let first_mark = selector.find([',', '(']).unwrap_or(selector.len());
        let has_list = selector[first_mark..].starts_with('(');
        let end = if has_list { selector.find(')').unwrap() + 1 } else { first_mark };
        if !holds(selector[..end].trim(), labels) {
            return false;
        }
        selector = selector[end..].trim_start_matches(',');
    }
    true
}

fn holds(term: &str, labels: &Value) -> bool {
    let operators = [(" notin ", false), (" in ", true), ("!=", false), ("==", true), ("=", true)];
    for (operator, wanted) in operators {
        if let Some((key, values)) = term.split_once(operator) {
            let mut values = values.trim_matches(['(', ')']).split(',');
            return values.any(|value| labels[key] == value.trim()) == wanted;
        }
    }
    labels[term.trim_start_matches('!')].is_null() == term.starts_with('!')
}
