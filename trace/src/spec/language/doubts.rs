//! Signs that a rule says less about a log than its author meant.

use super::candidates::Val;
use super::{Formula, Relation, Rule, Term};
use crate::log::Value;
use crate::log::store::Datum;
use crate::log::symbols::Sym;
use crate::spec::verdict::Inquiry;

impl Formula {
    /// The same, but with a false claim wherever it makes one. If that still holds, then the
    /// formula applied to nothing.
    pub(super) fn with_false_claims(&self) -> Formula {
        let denied = match self {
            Formula::Claim(claim) => Some(claim.with_false_claims()),
            Formula::And(parts) => {
                Some(Formula::And(parts.iter().map(Formula::with_false_claims).collect()))
            }
            Formula::Or(parts) => match &parts[..] {
                [unless, claim @ Formula::Claim(_)] => {
                    Some(Formula::Or(vec![unless.clone(), claim.with_false_claims()]))
                }
                _ => None,
            },
            Formula::Not(exception) => exception.deny_exception().map(Box::new).map(Formula::Not),
            _ => None,
        };
        denied.unwrap_or(Formula::Or(Vec::new()))
    }

    /// A `forall` says that there is no exception: nothing that meets its conditions, and not its
    /// claim. Gives `None` if this is not such an exception.
    fn deny_exception(&self) -> Option<Formula> {
        match self {
            Formula::Exists(variable, body) => {
                Some(Formula::Exists(*variable, Box::new(body.deny_exception()?)))
            }
            Formula::And(parts) => match parts.split_last()? {
                (Formula::Not(claim), conditions) if matches!(**claim, Formula::Claim(_)) => {
                    let unmet = Formula::Not(Box::new(claim.with_false_claims()));
                    Some(Formula::And(conditions.iter().cloned().chain([unmet]).collect()))
                }
                _ => None,
            },
            _ => None,
        }
    }
}

impl Rule {
    /// Notes each value that is compared with a field which never has it.
    pub(super) fn doubt_values(&self, inquiry: &mut Inquiry<'_>) {
        let (store, mut pairs) = (&inquiry.log.store, Vec::new());
        self.formula.each_relation(&mut |left, relation, right| {
            for pair in [(left, right), (right, left)] {
                if matches!(relation, Relation::Equal | Relation::Unequal) && !pairs.contains(&pair)
                {
                    pairs.push(pair);
                }
            }
        });
        for (path, literal) in pairs {
            let Some(path) = self.path(path) else { continue };
            let (datum, shown) = match &self.terms[literal] {
                Term::Literal(datum) => (Some(*datum), store.value(*datum).to_string()),
                Term::Text(text) => (
                    store.symbols.find(text).map(Datum::Text),
                    format!("\"{}\"", Value::Text(text)),
                ),
                Term::Path(_) => continue,
            };
            if path.is_name && datum.is_none() {
                inquiry.doubt(format_args!("nothing in the log is called {shown}"));
                continue;
            }
            let Some(field) = (if path.is_name { Some("name") } else { path.field.as_deref() })
            else {
                continue;
            };
            // A field that no event has is doubted by itself.
            let is_known = |&key: &Sym| key == Sym::AT || store.has_field(key);
            let Some(key) = store.symbols.find(field).filter(is_known) else { continue };
            let is_there = datum.is_some_and(|datum| {
                let mut values = store.iter().filter_map(|(ix, _)| store.get(ix, key));
                values.any(|value| Val::Datum(value).cmp(Val::Datum(datum)).is_eq())
            });
            if !is_there {
                inquiry.remark(format_args!("no event in the log has {shown} as its `{field}`"));
            }
        }
    }
}
