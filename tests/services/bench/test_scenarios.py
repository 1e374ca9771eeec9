import json

FEATURE = '''
Feature: Written here, in the form of OSRM's
    Background:
        Given the profile "car"

    Scenario: A turn
        Given the node map
            """
            a b c
              d
            """
        And the ways
            | nodes | oneway |
            | ab    |        |
            | bc    | yes    |
            | bd    | yes    |
        And the relations
            | type        | way:from | node:via | way:to | restriction   |
            | restriction | ab       | b        | db     | no_right_turn |
        When I route I should get
            | from | to | route    |
            | a    | c  | ab,bc,bc |
            | a    | d  |          |

    Scenario: Some roads
        Then routability should be
            | oneway | node/barrier | forw | backw |
            | yes    |              | x    |       |
            |        | bollard      | x    | x     |

    Scenario: Another profile
        Given the profile "testbot"
'''


def test_scenarios_are_passed_failed_or_skipped(run, tmp_path):
    (tmp_path / "own.feature").write_text(FEATURE)
    figures = json.loads(run("bench-scenarios", str(tmp_path), "--json").out)
    assert (figures["plain"], figures["skipped"]) == ({"passed": 1, "run": 2}, 1)
    fault = "node/barrier=bollard: forw should be open"
    assert figures["failed"] == {"own.feature:25 Some roads": [fault]}
