version: 2

global:
  preserveFQDN: on

mainqueue:
  queue.type: LinkedList
  queue.size: 5000

modules:
  - load: mmjsonparse

timezones:
  - { id: CET, offset: "+01:00" }

lookup_tables:
  - name: teams
    file: /etc/logweir.d/teams.json

dyn_stats:
  - name: per_host

perctile_stats:
  - name: sizes
    percentiles: [50, 99]
    windowSize: 100

parsers:
  - name: strict
    type: pmrfc3164
    force.tagEndingByColon: "on"

templates:
  - name: short
    type: string
    string: "%syslogtag%%msg% caf\u00e9 voilà\n"
  - name: tree
    type: list
    elements:
      - property:
          name: $!
      - constant:
          value: '\n'

include:
  - path: /etc/logweir.d/more.conf
  - path: /etc/logweir.d/absent.yaml
    optional: on

rulesets:
  - name: main
    statements:
      - if: $msg startswith "drop"
        then:
          - stop: true
        else:
          - continue: true
      - set: { var: $!team, expr: 'lookup("teams", $hostname)' }
      - set:
          var: $!gone
          expr: 1
      - unset: $!gone
      - foreach:
          var: $.part
          in: split($msg, ",")
          do:
            - set:
                var: $!parts
                expr: >
                  $!parts & "["
                  & $.part & "]"
      - if: "$msg contains \"never\""
        then:
          - reload_lookup_table: { table: teams, stub_value: unknown }
      - type: omfile
        file: /var/log/never
        config.enabled: off
      - call: filtered
      - call_indirect: '"scr" & "ipt"'
      - call: fromConf
      - if: $!team == "web"
        action:
          type: omfile
          file: /var/log/out
          template: tree

  - name: filtered
    filter: ':msg, contains, "error"'
    actions:
      - { type: omfile, file: /var/log/out, template: short }
      - { type: omfile, file: /var/log/out, template: tree }

  - name: script
    parser: [strict, rsyslog.rfc5424]
    script: |
      # Any RainerScript may stand here.
      user.* /var/log/out;short
      & call selected

  - name: selected
    filter: "*.info;mail.none"
    actions:
      - type: omfile
        file: /var/log/out
        template: tree
        fileCreateMode: 0640
