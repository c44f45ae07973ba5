//! Turns bracketed words into code.

use std::sync::Arc;

use super::Error;
use super::code::{Code, Form, Name, Position, Script, Style};
use super::lexer::{Bracket, Shape, Tree};
use super::pattern::Pattern;
use super::value::{Primitive, Value};

type Parsed = Result<Arc<Code>, Error>;

/// An arrow, in the spellings that the appendix uses.
#[derive(Clone, Copy)]
struct Arrow {
    style: Style,
    points_right: bool,
}

fn arrow(tree: &Tree) -> Option<Arrow> {
    let (style, points_right) = match tree.word()? {
        "=>" | "≡>" => (Style::Functional, true),
        "<=" => (Style::Functional, false),
        "==>" | "==>>" | "≡≡>" => (Style::Kernel, true),
        "<==" | "<<==" => (Style::Kernel, false),
        _ => return None,
    };
    Some(Arrow { style, points_right })
}

fn code(at: Position, form: Form, parts: Vec<Arc<Code>>) -> Arc<Code> {
    Arc::new(Code { at, parts, form })
}

fn constant(at: Position, value: Value) -> Arc<Code> {
    code(at, Form::Constant(value), Vec::new())
}

pub(super) fn expressions(trees: &[Tree]) -> Result<Vec<Arc<Code>>, Error> {
    // Unoptimized, `collect` would add a dozen frames to each level of nesting.
    let mut parsed = Vec::with_capacity(trees.len());
    for tree in trees {
        parsed.push(expression(tree)?);
    }
    Ok(parsed)
}

/// The number or atom that `tree` is, if it is one. An operator is an atom that needs no quote.
fn literal(tree: &Tree) -> Result<Option<Value>, Error> {
    let word = match &tree.shape {
        Shape::Quoted(name) => return Ok(Some(Value::atom(name))),
        Shape::Word(word) => word.as_str(),
        _ => return Ok(None),
    };
    match word {
        "+" | "-" | "*" | "/" | "<" | ">" | "=" | "<-" | "true" | "false" => {
            Ok(Some(Value::atom(word)))
        }
        "←" => Ok(Some(Value::atom("<-"))),
        _ if word
            .trim_start_matches(['-', '+'])
            .starts_with(|first: char| first.is_ascii_digit()) =>
        {
            let wrong = |_| tree.at.error(format!("`{word}` is not a whole number of 128 bits"));
            word.parse().map(|number| Some(Value::Number(number))).map_err(wrong)
        }
        _ => Ok(None),
    }
}

fn name(at: Position, word: &str) -> Result<Name, Error> {
    match word.starts_with(char::is_alphabetic) && !word.ends_with(':') {
        true => Ok(word.into()),
        false => Err(at.error(format!("expected a name or an expression, not `{word}`"))),
    }
}

fn expression(tree: &Tree) -> Parsed {
    let at = tree.at;
    if let Some(value) = literal(tree)? {
        return Ok(constant(at, value));
    }
    match &tree.shape {
        Shape::Word(word) => Ok(code(at, Form::Name(name(at, word)?), Vec::new())),
        Shape::Group(Bracket::Round, trees) => form(at, trees),
        Shape::Group(Bracket::Square, trees) => sequence(at, trees),
        Shape::Group(Bracket::Parallel, trees) => Ok(code(at, Form::Parallel, expressions(trees)?)),
        Shape::Group(Bracket::Curly, _) => Err(at.error("`{` is only for `let` and `labels`")),
        _ => Err(at.error("`;` is only for the statements of `[a; b]`")),
    }
}

fn sequence(at: Position, trees: &[Tree]) -> Parsed {
    let is_semicolon = |tree: &Tree| matches!(tree.shape, Shape::Semicolon);
    if !trees.iter().any(is_semicolon) {
        return Ok(code(at, Form::Sequence, expressions(trees)?));
    }
    let mut statements = Vec::new();
    for statement in trees.split(is_semicolon) {
        if let [_, second, ..] = statement {
            return Err(second.at.error("expected `;` between statements"));
        }
        statements.extend(expressions(statement)?);
    }
    let last = statements.pop().ok_or_else(|| at.error("there is no statement here"))?;
    Ok(code(at, Form::Let(Vec::new(), last), statements))
}

fn form(at: Position, trees: &[Tree]) -> Parsed {
    let [head, rest @ ..] = trees else { return Err(at.error("`()` sends nothing to nobody")) };
    let transmit =
        |style, target, message| code(at, Form::Transmitter(style), vec![target, message]);
    if let Some(Arrow { style, points_right: true }) = arrow(head) {
        let [wanted, body] = rest else {
            return Err(at.error("a receiver has one pattern and one body"));
        };
        let script = Script { at, style, pattern: pattern(wanted)?, body: expression(body)? };
        return Ok(code(at, Form::Receiver(Arc::new(script)), Vec::new()));
    }
    if let Some(Arrow { style, points_right }) = rest.first().and_then(arrow) {
        let [_, other] = rest else {
            return Err(at.error("a transmitter has one expression on each side of its arrow"));
        };
        let (left, right) = (expression(head)?, expression(other)?);
        let (target, message) = if points_right { (right, left) } else { (left, right) };
        return Ok(transmit(style, target, message));
    }
    Ok(match (head.word(), rest) {
        (Some("apply:"), _) => {
            let part =
                |tree: Option<&Tree>, missing| tree.map_or(Ok(constant(at, missing)), expression);
            let [message, then_to, else_to] = envelope(at, rest)?;
            let parts = vec![
                part(message, Value::sequence(Vec::new()))?,
                part(then_to, Value::Primitive(Primitive::Default))?,
                part(else_to, Value::Primitive(Primitive::Complaints))?,
            ];
            code(at, Form::Envelope, parts)
        }
        (Some("cases"), _) => code(at, Form::Cases, expressions(rest)?),
        (Some("rules"), [subject, cases @ ..]) => {
            let subject = expression(subject)?;
            transmit(Style::Functional, code(at, Form::Cases, expressions(cases)?), subject)
        }
        (Some("let"), [group, body]) => {
            let (names, parts) = bindings(group)?.into_iter().unzip();
            code(at, Form::Let(names, expression(body)?), parts)
        }
        (Some("labels"), [group, body]) => {
            code(at, Form::Labels(bindings(group)?.into(), expression(body)?), Vec::new())
        }
        (Some("rules"), _) => return Err(at.error("`rules` needs a message, and then its cases")),
        (Some(word @ ("let" | "labels")), _) => {
            return Err(at.error(format!("`{word}` has `{{[name = value] …}}` and one body")));
        }
        _ => {
            let target = expression(head)?;
            transmit(Style::Functional, target, code(at, Form::Sequence, expressions(rest)?))
        }
    })
}

/// The message, `then-to:` and `else-to:` that follow `apply:`.
fn envelope(at: Position, trees: &[Tree]) -> Result<[Option<&Tree>; 3], Error> {
    let mut parts = [None; 3];
    for (index, tree) in trees.iter().enumerate() {
        let clause = tree.group(Bracket::Round).unwrap_or_default();
        let (place, part) = match (clause.first().and_then(Tree::word), clause) {
            (Some("then-to:"), [_, part]) => (1, part),
            (Some("else-to:"), [_, part]) => (2, part),
            (Some(word @ ("then-to:" | "else-to:")), _) => {
                return Err(tree.at.error(format!("`{word}` names one actor")));
            }
            _ if index == 0 => (0, tree),
            _ => return Err(tree.at.error("expected `(then-to: …)` or `(else-to: …)`")),
        };
        if parts[place].replace(part).is_some() {
            return Err(at.error("this `apply:` has the same clause twice"));
        }
    }
    Ok(parts)
}

/// `{[x = a] [y = b]}`. As in the appendix, one binding alone needs no brackets round it.
fn bindings(group: &Tree) -> Result<Vec<(Name, Arc<Code>)>, Error> {
    fn items(tree: &Tree) -> Result<&[Tree], Error> {
        let items = tree.group(Bracket::Square).or(tree.group(Bracket::Curly));
        items.ok_or_else(|| tree.at.error("expected `[name = value]`"))
    }
    let binding = |tree: &Tree| match items(tree)? {
        [left, equals, value] | [left, equals, value, Tree { shape: Shape::Semicolon, .. }]
            if equals.word() == Some("=") =>
        {
            let word = left.word().ok_or_else(|| left.at.error("expected a name"))?;
            Ok((name(left.at, word)?, expression(value)?))
        }
        _ => Err(tree.at.error("expected `[name = value]`")),
    };
    match items(group)? {
        [first, ..] if first.word().is_some() => Ok(vec![binding(group)?]),
        several => several.iter().map(binding).collect(),
    }
}

fn pattern(tree: &Tree) -> Result<Pattern, Error> {
    if let Some(value) = literal(tree)? {
        return Ok(Pattern::Constant(value));
    }
    match &tree.shape {
        Shape::Word(word) if word == "?" => Ok(Pattern::Any),
        Shape::Word(word) => Ok(match word.strip_prefix('=') {
            Some(rest) => Pattern::Bind(name(tree.at, rest)?),
            None => Pattern::Name(name(tree.at, word)?),
        }),
        Shape::Group(Bracket::Square, trees) => {
            trees.iter().map(pattern).collect::<Result<_, _>>().map(Pattern::Sequence)
        }
        Shape::Group(Bracket::Round, trees)
            if trees.first().and_then(Tree::word) == Some("apply:") =>
        {
            let part = |tree: Option<&Tree>| tree.map_or(Ok(Pattern::Any), pattern);
            let [message, then_to, else_to] = envelope(tree.at, &trees[1..])?;
            Ok(Pattern::envelope(part(message)?, part(then_to)?, part(else_to)?))
        }
        _ => Err(tree.at.error("expected a pattern: `?`, `=x`, a constant, `[…]` or `(apply: …)`")),
    }
}
