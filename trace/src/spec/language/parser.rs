//! Reads rules, checks their types, and reduces them to the few forms of [`Formula`].

use std::fmt::Display;
use std::mem;

use super::lexer::{self, Token};
use super::{Domain, Formula, Path, Relation, Rule, SpecError, Term, TermId, Variable, VariableId};
use crate::event::USER;
use crate::log::EventKind;
use crate::log::store::Datum;

/// Each parenthesis, `not`, `if`, `implies` and variable is a level.
const MAX_DEPTH: usize = 32;
/// Of those that are written. The parser adds up to two for each variable.
const MAX_TERMS: usize = 256;
const MAX_VARIABLES: usize = 256;

const KEYWORDS: [&str; 18] = [
    "spec",
    "forall",
    "exists",
    "in",
    "anywhere",
    "where",
    "if",
    "then",
    "implies",
    "and",
    "or",
    "not",
    "precedes",
    "before",
    "concurrent",
    "happens",
    "true",
    "false",
];

type Parsed<T> = Result<T, SpecError>;

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Request,
    Event,
    Field,
    Number,
    Other,
}

#[derive(Clone, Copy)]
struct Operand {
    term: TermId,
    of: Type,
    offset: usize,
}

struct Parser<'a> {
    source: &'a str,
    tokens: Vec<(usize, Token<'a>)>,
    next: usize,
    depth: usize,
    variables: Vec<Variable>,
    /// The variables in scope, and whether each is tied to the place of the others that are.
    scope: Vec<(VariableId, bool)>,
    terms: Vec<Term>,
    written: Vec<TermId>,
}

pub(in crate::spec) fn parse(source: &str) -> Parsed<Vec<Rule>> {
    let (tokens, (variables, scope, terms, written)) = (lexer::tokens(source)?, Default::default());
    let mut parser = Parser { source, tokens, next: 0, depth: 0, variables, scope, terms, written };
    let mut rules: Vec<Rule> = Vec::new();
    loop {
        let mut name = "spec";
        if parser.eat("spec") {
            let offset = parser.offset();
            name = parser.word("a name")?;
            if rules.iter().any(|rule| rule.name == name) {
                return parser.fail_at(offset, "an earlier rule has this name");
            }
            parser.expect(":")?;
        }
        let formula = parser.formula()?;
        let (variables, terms) = (mem::take(&mut parser.variables), mem::take(&mut parser.terms));
        parser.written.clear();
        rules.push(Rule { name: name.into(), formula, variables, terms });
        match parser.peek() {
            Token::End => return Ok(rules),
            Token::Word("spec") => {}
            _ => return parser.expected("a connective, the next `spec`, or the end"),
        }
    }
}

fn not(formula: Formula) -> Formula {
    match formula {
        Formula::Not(inner) => *inner,
        _ => Formula::Not(Box::new(formula)),
    }
}

fn claim(formula: Formula) -> Formula {
    Formula::Claim(Box::new(formula))
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.next].1
    }

    fn offset(&self) -> usize {
        self.tokens[self.next].0
    }

    fn fail_at<T>(&self, offset: usize, problem: impl Display) -> Parsed<T> {
        Err(lexer::error(self.source, offset, problem))
    }

    fn expected<T>(&self, what: impl Display) -> Parsed<T> {
        self.fail_at(self.offset(), format_args!("expected {what}, but found {}", self.peek()))
    }

    fn eat(&mut self, wanted: &str) -> bool {
        let found = matches!(self.peek(), Token::Word(text) | Token::Sign(text) if *text == wanted);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, wanted: &str) -> Parsed<()> {
        if self.eat(wanted) { Ok(()) } else { self.expected(format_args!("`{wanted}`")) }
    }

    fn word(&mut self, what: &str) -> Parsed<&'a str> {
        let &Token::Word(word) = self.peek() else { return self.expected(what) };
        self.next += 1;
        Ok(word)
    }

    /// Fails if the token that was just taken, which begins a level, begins one too many.
    fn check_depth(&self, levels: usize) -> Parsed<()> {
        if self.depth + self.scope.len() + levels <= MAX_DEPTH {
            return Ok(());
        }
        let problem = format_args!("the rule is nested deeper than the limit of {MAX_DEPTH}");
        self.fail_at(self.tokens[self.next - 1].0, problem)
    }

    fn deeper(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<Formula>) -> Parsed<Formula> {
        self.check_depth(1)?;
        self.depth += 1;
        parse(self).inspect(|_| self.depth -= 1)
    }

    fn formula(&mut self) -> Parsed<Formula> {
        let any =
            self.list("or", Formula::Or, |this| this.list("and", Formula::And, Self::unary))?;
        if !self.eat("implies") {
            return Ok(any);
        }
        Ok(Formula::Or(vec![not(any), claim(self.deeper(Self::formula)?)]))
    }

    fn list(
        &mut self,
        between: &str,
        join: fn(Vec<Formula>) -> Formula,
        item: fn(&mut Self) -> Parsed<Formula>,
    ) -> Parsed<Formula> {
        let mut items = vec![item(self)?];
        while self.eat(between) {
            items.push(item(self)?);
        }
        Ok(if items.len() == 1 { items.remove(0) } else { join(items) })
    }

    fn unary(&mut self) -> Parsed<Formula> {
        if self.eat("not") {
            self.deeper(Self::unary).map(not)
        } else if self.eat("forall") {
            self.quantifier(true)
        } else if self.eat("exists") {
            self.quantifier(false)
        } else if self.eat("if") {
            self.deeper(|this| {
                let condition = this.formula()?;
                this.expect("then")?;
                Ok(Formula::Or(vec![not(condition), claim(this.formula()?)]))
            })
        } else if self.eat("(") {
            let inner = self.deeper(Self::formula)?;
            self.expect(")").map(|()| inner)
        } else {
            self.atom()
        }
    }

    fn quantifier(&mut self, is_forall: bool) -> Parsed<Formula> {
        let outer = self.scope.len();
        let mut conditions = Vec::new();
        while self.scope.len() == outer || self.eat(",") {
            self.bind(&mut conditions)?;
        }
        if self.eat("where") {
            conditions.push(self.formula()?);
        }
        if is_forall || self.peek() == &Token::Sign(":") {
            self.expect(":")?;
            let body = self.formula()?;
            conditions.push(if is_forall { not(claim(body)) } else { body });
        }
        let exists = |body, (variable, _)| Formula::Exists(variable, Box::new(body));
        let found = self.scope.drain(outer..).rev().fold(Formula::And(conditions), exists);
        Ok(if is_forall { not(found) } else { found })
    }

    /// `a, b in domain`
    fn bind(&mut self, conditions: &mut Vec<Formula>) -> Parsed<()> {
        let mut names = Vec::new();
        while names.is_empty() || self.eat(",") {
            let (offset, name) = (self.offset(), self.word("a variable")?);
            if KEYWORDS.contains(&name) || names.contains(&name) || self.find(name).is_some() {
                return self.fail_at(
                    offset,
                    format_args!("`{name}` is taken, and cannot name a variable"),
                );
            }
            names.push(name);
            self.check_depth(names.len())?;
            if self.variables.len() + names.len() > MAX_VARIABLES {
                let problem =
                    format_args!("the rule has more than the limit of {MAX_VARIABLES} variables");
                return self.fail_at(offset, problem);
            }
        }
        self.expect("in")?;
        let domain = self.domain()?;
        let is_tied = domain.is_of_requests() && !self.eat("anywhere");
        for name in names {
            let variable = self.variables.len();
            let own = self.path(variable, None, name.into());
            self.variables.push(Variable { name: name.into(), domain: domain.clone(), own });
            if let Some(&(first, _)) = self.scope.iter().find(|(_, other)| is_tied && *other) {
                let mut place = |variable: VariableId| {
                    let text = format!("{}.at", self.variables[variable].name);
                    self.path(variable, Some("at"), text)
                };
                conditions.push(Formula::Relation(place(first), Relation::Equal, place(variable)));
            }
            self.scope.push((variable, is_tied));
        }
        Ok(())
    }

    fn domain(&mut self) -> Parsed<Domain> {
        let domain = match self.peek() {
            Token::Word("requests") => Domain::Requests,
            Token::Word("reads") => Domain::Reads,
            Token::Word("writes") => Domain::Writes,
            Token::Word("events") => Domain::Events,
            Token::Word(name) if EventKind::from_name(name) == EventKind::Unknown => {
                let problem = format_args!(
                    "no event is called `{name}`; one of your own goes in quotation marks"
                );
                return self.fail_at(self.offset(), problem);
            }
            Token::Word(name) => Domain::Named((*name).into()),
            Token::Text(name) => {
                Domain::Named(format!("{USER}{}", name.strip_prefix(USER).unwrap_or(name)))
            }
            _ => {
                return self.expected("`requests`, `reads`, `writes`, `events` or an event's name");
            }
        };
        self.next += 1;
        Ok(domain)
    }

    fn find(&self, name: &str) -> Option<VariableId> {
        self.scope.iter().map(|bound| bound.0).find(|&bound| self.variables[bound].name == name)
    }

    fn atom(&mut self) -> Parsed<Formula> {
        let left = self.operand()?;
        if self.eat("happens") {
            return Ok(Formula::Happens(left.term));
        }
        let relations = ["precedes", "before", "concurrent", "=", "==", "!=", "<", "<=", ">", ">="];
        let Some(word) = relations.into_iter().find(|word| self.eat(word)) else {
            return self.expected("`precedes`, `before`, `concurrent`, `happens` or a comparison");
        };
        let right = self.operand()?;
        self.check_types(word, left, right)?;
        let (left, right) = (left.term, right.term);
        let precedes = |first, second| Formula::Relation(first, Relation::Precedes, second);
        Ok(match word {
            "precedes" => precedes(left, right),
            "before" => Formula::Or(vec![not(Formula::Happens(right)), precedes(left, right)]),
            "concurrent" => Formula::And(vec![
                Formula::Relation(left, Relation::Unequal, right),
                not(precedes(left, right)),
                not(precedes(right, left)),
            ]),
            "!=" => Formula::Relation(left, Relation::Unequal, right),
            "<" => Formula::Relation(left, Relation::Less, right),
            "<=" => Formula::Relation(left, Relation::AtMost, right),
            ">" => Formula::Relation(right, Relation::Less, left),
            ">=" => Formula::Relation(right, Relation::AtMost, left),
            _ => Formula::Relation(left, Relation::Equal, right),
        })
    }

    fn check_types(&self, relation: &str, left: Operand, right: Operand) -> Parsed<()> {
        let is_thing = |of| matches!(of, Type::Request | Type::Event);
        for Operand { of, offset, .. } in [left, right] {
            let problem = match relation {
                "precedes" | "before" | "concurrent" if of != Type::Event => {
                    "is between events, such as a request's `.entry`"
                }
                "<" | "<=" | ">" | ">=" if !matches!(of, Type::Field | Type::Number) => {
                    "is between numbers; events have `precedes`"
                }
                "=" | "==" | "!=" if of != left.of && (is_thing(of) || is_thing(left.of)) => {
                    "is between two requests, two events or two values"
                }
                _ => continue,
            };
            return self.fail_at(offset, format_args!("`{relation}` {problem}"));
        }
        Ok(())
    }

    fn operand(&mut self) -> Parsed<Operand> {
        let offset = self.offset();
        let (term, of) = match self.peek().clone() {
            Token::Number(number) => (Term::Literal(number), Type::Number),
            Token::Text(text) => (Term::Text(text), Type::Other),
            Token::Word(flag @ ("true" | "false")) => {
                (Term::Literal(Datum::Bool(flag == "true")), Type::Other)
            }
            Token::Word(name) if !KEYWORDS.contains(&name) => return self.member(name),
            _ => return self.expected("a variable, a value, `forall`, `exists`, `if` or `not`"),
        };
        self.next += 1;
        self.written(term, of, offset)
    }

    /// The variable `name`, which comes next, and whatever is taken from it.
    fn member(&mut self, name: &str) -> Parsed<Operand> {
        let offset = self.offset();
        let Some(variable) = self.find(name) else {
            let problem =
                format_args!("`{name}` is not a variable here; text goes in quotation marks");
            return self.fail_at(offset, problem);
        };
        self.next += 1;
        let mut path =
            Path { variable, event: None, field: None, is_name: false, text: name.into() };
        let mut of = if self.variables[variable].domain.is_of_requests() {
            Type::Request
        } else {
            Type::Event
        };
        while self.eat(".") {
            let (offset, part) = (self.offset(), self.word("an event or a field")?);
            let event = match part {
                "join" => EventKind::JoinCrowd,
                "leave" => EventKind::Exit,
                _ => EventKind::from_name(part),
            };
            match of {
                _ if part == "t_us" => {
                    return self
                        .fail_at(offset, "a specification is about order, never about a clock");
                }
                Type::Request if event != EventKind::Unknown => {
                    (path.event, of) = (Some(event), Type::Event)
                }
                Type::Request | Type::Event => (path.field, of) = (Some(part.into()), Type::Field),
                Type::Field if part == "name" => (path.is_name, of) = (true, Type::Other),
                _ => {
                    return self
                        .fail_at(offset, "only `.name` can follow a field, where that is an id");
                }
            }
            path.text = format!("{}.{part}", path.text);
        }
        self.written(Term::Path(path), of, offset)
    }

    fn path(&mut self, variable: VariableId, field: Option<&str>, text: String) -> TermId {
        let field = field.map(String::from);
        self.term(Term::Path(Path { variable, event: None, field, is_name: false, text }))
    }

    fn written(&mut self, term: Term, of: Type, offset: usize) -> Parsed<Operand> {
        let term = self.term(term);
        if !self.written.contains(&term) {
            self.written.push(term);
        }
        if self.written.len() > MAX_TERMS {
            let problem =
                format_args!("the rule has more than the limit of {MAX_TERMS} different terms");
            return self.fail_at(offset, problem);
        }
        Ok(Operand { term, of, offset })
    }

    fn term(&mut self, term: Term) -> TermId {
        self.terms.iter().position(|known| *known == term).unwrap_or_else(|| {
            self.terms.push(term);
            self.terms.len() - 1
        })
    }
}
