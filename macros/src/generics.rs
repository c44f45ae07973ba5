//! The part of an actor's parameters that a message or the protocol needs.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{GenericParam, Generics, Ident, WherePredicate, parse_quote};

pub(crate) fn mentions(tokens: &impl ToTokens, name: &str) -> bool {
    tokens.to_token_stream().into_iter().any(|token| match token {
        TokenTree::Ident(own) => own == name,
        TokenTree::Group(group) => mentions(&group.stream(), name),
        _ => false,
    })
}

fn name(parameter: &GenericParam) -> &Ident {
    match parameter {
        GenericParam::Type(it) => &it.ident,
        GenericParam::Const(it) => &it.ident,
        GenericParam::Lifetime(it) => &it.lifetime.ident,
    }
}

/// The same, where each type is also `bound`, and every bound but `?Sized` is in the `where` clause.
pub(crate) fn flattened(mut generics: Generics, bound: &TokenStream) -> Generics {
    let moved = generics.type_params_mut().map(|it| {
        let (name, bounds) = (&it.ident, std::mem::take(&mut it.bounds).into_iter());
        let (kept, moved): (Vec<_>, _) =
            bounds.partition(|it| it.to_token_stream().to_string().starts_with('?'));
        it.bounds.extend(kept);
        parse_quote!(#name: #(#moved +)* #bound)
    });
    let moved: Vec<WherePredicate> = moved.collect();
    generics.make_where_clause().predicates.extend(moved);
    generics
}

/// The same without serde's bounds for reading, beside which its derive cannot choose its own.
pub(crate) fn for_struct(mut generics: Generics) -> Generics {
    for predicate in generics.where_clause.iter_mut().flat_map(|clause| &mut clause.predicates) {
        let WherePredicate::Type(typed) = predicate else { continue };
        let bounds = std::mem::take(&mut typed.bounds).into_iter();
        typed.bounds.extend(
            bounds.filter(|it| !mentions(it, "Deserialize") && !mentions(it, "DeserializeOwned")),
        );
    }
    generics
}

/// Those of the flattened `all` that `used` names, with their bounds and whatever those name.
pub(crate) fn needed(all: &Generics, used: &TokenStream) -> Generics {
    let mut used = used.clone();
    let mut count = 0;
    loop {
        let params: Vec<_> =
            all.params.iter().filter(|it| mentions(&used, &name(it).to_string())).collect();
        let bounds =
            all.where_clause.iter().flat_map(|clause| &clause.predicates).filter(|bound| {
                let WherePredicate::Type(typed) = bound else { return false };
                let is_about =
                    |it: &&GenericParam| mentions(&typed.bounded_ty, &name(it).to_string());
                params.iter().any(is_about) && !mentions(bound, "Self")
            });
        let bounds: Vec<_> = bounds.collect();
        if params.len() == count {
            let where_clause = (!bounds.is_empty()).then(|| parse_quote!(where #(#bounds),*));
            return Generics { where_clause, ..parse_quote!(<#(#params),*>) };
        }
        count = params.len();
        used.extend(quote!(#(#bounds)*));
    }
}
