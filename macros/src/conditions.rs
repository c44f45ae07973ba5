//! Settles the `cfg` and `cfg_attr` on a block's methods and their arguments.
//!
//! A macro cannot evaluate them, and a protocol's list cannot have them. So for one condition at a time, the block is
//! written out as it is either way, and the compiler calls the macro again on the one that applies.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::{Attribute, FnArg, ImplItem, ItemImpl, Meta, Token, parse_quote};

/// `None` if there is no condition left. `again` is the attribute that calls the macro.
pub(crate) fn split(block: &ItemImpl, again: &TokenStream) -> Option<TokenStream> {
    let mut first = None;
    retain(&mut block.clone(), |attrs| {
        first = first.take().or_else(|| attrs.iter().find_map(parts));
        true
    });
    let (condition, _) = first?;
    let [with, without] = [true, false].map(|holds| {
        let mut block = block.clone();
        retain(&mut block, |attrs| settle(attrs, &condition.to_string(), holds));
        block
    });
    Some(quote!(#[cfg(#condition)] #again #with #[cfg(not(#condition))] #again #without))
}

/// Keeps the methods and arguments for whose attributes `keep` says so.
fn retain(block: &mut ItemImpl, mut keep: impl FnMut(&mut Vec<Attribute>) -> bool) {
    block.items.retain_mut(|item| {
        let ImplItem::Fn(method) = item else { return true };
        let inputs = std::mem::take(&mut method.sig.inputs).into_iter().filter_map(|mut input| {
            let is_kept =
                if let FnArg::Typed(typed) = &mut input { keep(&mut typed.attrs) } else { true };
            is_kept.then_some(input)
        });
        method.sig.inputs = inputs.collect();
        keep(&mut method.attrs)
    });
}

/// An attribute's condition, and for a `cfg_attr` what that gives.
fn parts(attr: &Attribute) -> Option<(TokenStream, Option<Vec<Meta>>)> {
    let mut tokens = attr.meta.require_list().ok()?.tokens.clone().into_iter();
    let is_comma = |token: &TokenTree| matches!(token, TokenTree::Punct(it) if it.as_char() == ',');
    let condition = tokens.by_ref().take_while(|token| !is_comma(token)).collect();
    if attr.path().is_ident("cfg_attr") {
        let given =
            Punctuated::<Meta, Token![,]>::parse_terminated.parse2(tokens.collect()).ok()?;
        return Some((condition, Some(given.into_iter().collect())));
    }
    attr.path().is_ident("cfg").then_some((condition, None))
}

/// Applies the attributes that have this condition, and says whether their owner stays.
fn settle(attrs: &mut Vec<Attribute>, condition: &str, holds: bool) -> bool {
    for attr in std::mem::take(attrs) {
        match parts(&attr).filter(|(own, _)| own.to_string() == condition) {
            None => attrs.push(attr),
            Some((_, None)) if !holds => return false,
            Some((_, given)) => {
                attrs.extend(
                    given.iter().flatten().filter(|_| holds).map(|meta| parse_quote!(#[#meta])),
                );
            }
        }
    }
    true
}
