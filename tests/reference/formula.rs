//! Formulas, evaluated straight from their text. Text stands as a hash of itself.

pub fn code(text: &str) -> f64 {
    f64::from(text.bytes().fold(17u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into())))
}

pub trait Names {
    fn value(&self, name: &str) -> f64;
    fn table(&self, name: &str, key: f64) -> f64;
}

pub fn evaluate(text: &str, names: &dyn Names) -> f64 {
    let mut reader = Reader { rest: text, names };
    let value = reader.level(0);
    assert_eq!(reader.rest.trim(), "", "in {text}");
    value
}

struct Reader<'a> {
    rest: &'a str,
    names: &'a dyn Names,
}

/// From the loosest.
const LEVELS: [&[&str]; 5] = [&["or "], &["and "], &["==", "!=", "<=", ">=", "<", ">"], &["+", "-"], &["*", "/"]];

impl<'a> Reader<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest.trim_start();
        let taken;
        (taken, self.rest) = rest.split_at(rest.find(|c| !belongs(c)).unwrap_or(rest.len()));
        taken
    }

    fn level(&mut self, level: usize) -> f64 {
        let Some(operators) = LEVELS.get(level) else { return self.signed() };
        let mut a = self.level(level + 1);
        while let Some(&operator) = operators.iter().find(|operator| self.eat(operator)) {
            let b = self.level(level + 1);
            a = match operator {
                "+" => a + b,
                "-" => a - b,
                "*" => a * b,
                "/" => a / b,
                "or " => f64::from(a != 0.0 || b != 0.0),
                "and " => f64::from(a != 0.0 && b != 0.0),
                "==" => f64::from(a == b),
                "!=" => f64::from(a != b),
                "<=" => f64::from(a <= b),
                ">=" => f64::from(a >= b),
                "<" => f64::from(a < b),
                _ => f64::from(a > b),
            };
        }
        a
    }

    fn signed(&mut self) -> f64 {
        if self.eat("-") {
            return -self.signed();
        }
        let base = self.atom();
        if self.eat("^") { base.powf(self.signed()) } else { base }
    }

    fn arguments(&mut self) -> Vec<f64> {
        let mut arguments = vec![self.level(0)];
        while self.eat(",") {
            arguments.push(self.level(0));
        }
        assert!(self.eat(")"));
        arguments
    }

    fn atom(&mut self) -> f64 {
        if self.eat("(") {
            return self.arguments()[0];
        } else if self.eat("'") {
            let text = self.take(|c| c != '\'');
            self.eat("'");
            return code(text);
        }
        let word = self.take(|c| c.is_alphanumeric() || c == '_' || c == '.');
        if !self.eat("(") {
            return word.parse().unwrap_or_else(|_| self.names.value(word));
        } else if ["survival", "exit_prob", "exit_rate"].contains(&word) {
            return self.curve(word);
        }
        match (word, &self.arguments()[..]) {
            ("if", &[condition, yes, no]) => [no, yes][usize::from(condition != 0.0)],
            ("min", &[a, b]) => a.min(b),
            ("max", &[a, b]) => a.max(b),
            ("exp", &[x]) => x.exp(),
            ("log", &[x]) => x.ln(),
            ("floor", &[x]) => x.floor(),
            ("rate_to_prob", &[rate, ref years @ ..]) => 1.0 - (-rate * years.first().unwrap_or(&1.0)).exp(),
            ("prob_to_rate", &[p]) => -(1.0 - p).ln(),
            ("apply_hr", &[p, ratio]) => 1.0 - (1.0 - p).powf(ratio),
            (table, keys) => self.names.table(table, keys[0]),
        }
    }

    fn curve(&mut self, function: &str) -> f64 {
        let family = self.take(|c| c != '(');
        self.eat("(");
        let arguments = self.arguments();
        self.eat(",");
        let (t, dt, (a, b)) = (self.arguments()[0], self.names.value("dt"), (arguments[0], arguments[1]));
        let hazard = |t: f64| match family {
            "weibull" => (t / b).powf(a),
            "weibull_ph" => b * t.powf(a),
            "gompertz" => b / a * (a * t).exp_m1(),
            "loglogistic" => (t / b).powf(a).ln_1p(),
            _ => panic!("the reference has no curve {family}"),
        };
        match function {
            "survival" => (-hazard(t)).exp(),
            "exit_prob" => 1.0 - (hazard(t) - hazard(t + dt)).exp(),
            _ => (hazard(t + dt) - hazard(t)) / dt,
        }
    }
}
